"""What aligning takes beside a recogniser, and its last pass, for the command and for Python alike."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch

from kaldi_jud.alignment.aligner import check_length, follow
from kaldi_jud.alignment.edges import trimmed
from kaldi_jud.alignment.landmarks import boundary_bonuses
from kaldi_jud.alignment.outcome import Outcome, read_path, transition_ids
from kaldi_jud.alignment.transcript import Graphs, Transcript
from kaldi_jud.alignment.transcript_graph import GraphCompiler
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.jobs.align_dir import model_files
from kaldi_jud.jobs.inputs import OpenedInputs
from kaldi_jud.kaldi.aligner_models import unpacked
from kaldi_jud.kaldi.lexicon_files import read_lexicon
from kaldi_jud.kaldi.model_dir import locate_model
from kaldi_jud.kaldi.tree_files import read_tree
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.utterance import Utterance


class Aligner:
    """`model_files` are those that an alignment directory gets."""

    def __init__(self, opened: OpenedInputs, lang: Path, more_words: Sequence[Path] = ()) -> None:
        model, self._recogniser = opened.model, opened.recogniser
        with unpacked(opened.inputs.model) as place:
            directory = locate_model(place)[1]
            if directory is None or not (directory / "tree").exists():
                raise JudError(f"there is no file named tree beside {model.name}. Copy it from the model's training")
            self.lexicon = read_lexicon(lang, directory, model.transitions, more_words)
            tree = read_tree(directory / "tree")
            self._graphs = Graphs(GraphCompiler(tree, model.transitions, model.name, self.lexicon))
            self.model_files = model_files(place, lang, opened)

    def transcript(self, text: str, utterance: Utterance) -> Transcript:
        words = self.lexicon.words(text)
        if unknown := [word.text for word in words if not word.pronunciations]:
            raise UtteranceError(f"its word {unknown[0]!r} is unknown, and the lexicon has no OOV word. Add either")
        if not words and self.lexicon.silence is None:
            raise UtteranceError("its transcript is empty. Add its words")
        check_length(
            transcript := Transcript(words, self._graphs), len(utterance), utterance.front_end.spec.frame_shift
        )
        return transcript

    def __call__(self, fit: UtteranceFit) -> tuple[Outcome, np.ndarray]:
        """Also gives each frame's transition-id."""
        recogniser, transcript, heard = self._recogniser, fit.notes.transcript, fit.heard
        assert transcript is not None
        scores = partial(recogniser.scores, fit, recogniser.setup.search_scoring)
        powers = heard.front_end.space.log_powers(heard.statics).cpu().numpy()
        bonuses = boundary_bonuses(powers, [frames.start for frames, _ in fit.notes.stretches])
        compensates = recogniser.setup.noise is not None
        path = follow(transcript, scores, bonuses, recogniser.setup.search, favours_pauses=compensates)
        ids = transition_ids(transcript, path)
        fit.notes.path = torch.from_numpy(recogniser.model.transitions.pdfs[ids].astype(np.int64))
        path = trimmed(path, powers) if compensates else path
        return read_path(transcript, path, powers.mean(1)), ids
