"""Acoustic and noise models, their statistics and their scoring."""
