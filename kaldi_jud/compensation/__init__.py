"""Predicting what noise does to Gaussians, and applying the prediction to models."""
