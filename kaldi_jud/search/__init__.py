"""Searching a graph, given scores. It knows nothing of models."""
