"""Kaldi's pitch features (Ghahremani et al. 2014). No library but Kaldi itself makes them."""
