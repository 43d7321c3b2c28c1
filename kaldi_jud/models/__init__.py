"""Acoustic models: parameters, scoring and statistics."""
