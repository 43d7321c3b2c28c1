"""Noise models that users pickled name this module."""

from kaldi_jud.models.noise import NoiseModel

__all__ = ["NoiseModel"]
