"""The noise model, its first guess and its estimation."""
