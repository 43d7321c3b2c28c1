"""The model and the pieces after each step of training."""

import json
import shutil
from pathlib import Path

from kaldi_jud.errors import log
from kaldi_jud.formats.streams import write_bytes
from kaldi_jud.run.training.model_files import write_draft
from kaldi_jud.run.training.pieces import Piece
from kaldi_jud.training.drafts import Draft

_PIECES = "pieces.json"


class Checkpoints:
    """Only the latest is kept in `folder`. A run with the same `signature` takes it up, and skips the steps before."""

    def __init__(self, folder: Path, signature: str) -> None:
        self._stem, self._step = folder / signature, 0
        self._finished = max((int(path.suffix[1:]) for path in folder.glob(f"{signature}.[0-9]*")), default=0)
        if self._finished:
            log(f"Resuming: an earlier run finished {self._finished} steps of this training")

    @property
    def latest(self) -> Path:
        """A model directory."""
        return self._stem.with_suffix(f".{self._finished}")

    def pieces(self) -> list[Piece]:
        return [Piece(**piece) for piece in json.loads((self.latest / _PIECES).read_bytes())]

    def is_due(self) -> bool:
        """Goes on to the next step."""
        self._step += 1
        return self._step > self._finished

    def add(self, draft: Draft, pieces: list[Piece]) -> None:
        shutil.rmtree(self._stem, ignore_errors=True)
        write_draft(self._stem, draft)
        write_bytes(self._stem / _PIECES, json.dumps(list(map(vars, pieces))).encode())
        earlier, self._finished = self.latest, self._step
        self._stem.rename(self.latest)
        shutil.rmtree(earlier, ignore_errors=True)
