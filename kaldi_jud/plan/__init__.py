"""Deciding once, before any work, what a run is to do."""
