"""Kaldi's files: the only code that knows their bytes."""
