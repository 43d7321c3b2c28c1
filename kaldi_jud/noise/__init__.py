"""The noise model, its first guess and its extension over time."""
