"""Estimating noise models: the first guess, re-estimation and tracking."""
