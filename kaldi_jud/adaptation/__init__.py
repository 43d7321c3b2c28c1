"""Linear transforms and other adaptation, from data or from predicted statistics."""
