"""Training a model from transcribed recordings, with the aligner's passes."""
