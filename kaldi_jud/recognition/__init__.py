"""What the passes work with: a run's models, an utterance with what was fitted to it, and scoring and searching it."""
