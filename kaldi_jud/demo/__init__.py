"""The bundled example: small Kaldi-trained models and synthetic speech, made by egs/demo/run.sh."""

from pathlib import Path

DATA = Path(__file__).parent / "data"
