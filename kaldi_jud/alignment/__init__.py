"""Forced alignment: from a transcript to its graph, and from a path to the times of its words and phones."""
