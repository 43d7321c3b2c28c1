"""Kaldi's tables, models, graphs, option files and model directories."""
