"""The bundled examples: digit models and synthetic speech from egs/demo, and real sentences from egs/english."""

from pathlib import Path

DATA = Path(__file__).parent / "data"
SENTENCES = Path(__file__).parent / "sentences"
