"""Checks, near the start of a run, that its inputs belong together. What is certain stops it, and the rest warns."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from kaldi_jud.corpus.record import Corpus
from kaldi_jud.errors import JudError, UtteranceError, log
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.formats.kaldi.model_files import read_model
from kaldi_jud.models.system import Model
from kaldi_jud.models.utterance import BLOCK_FRAMES, Labels, Utterance, check_statics
from kaldi_jud.run.plausibility import (
    Certain,
    audio_doubts,
    breaks_topology,
    feature_doubts,
    model_doubts,
    pairing_doubts,
    resolution_doubts,
)
from kaldi_jud.run.recogniser import Recogniser
from kaldi_jud.run.runner import Runner
from kaldi_jud.run.state import Speaker

_UTTERANCES, _FRAMES = 6, 2000
_WORSE_BY = 3.0  # in log-likelihood a frame


def check_alignment_dir(place: str, model: Model) -> None:
    """Kaldi's scripts leave the model beside its alignments."""
    if not (path := Path(place, "final.mdl")).is_file() or model.transitions is None:
        return
    if not path.parent.samefile(Path(model.name).parent if Path(model.name).exists() else Path()):
        theirs = read_model(path)[0]
        if theirs is not None and not np.array_equal(theirs.tuples, model.transitions.tuples):
            raise JudError(
                f"the alignments in {place} belong to a model with another tree than {model.name}. "
                "Align with this model, or run convert-ali"
            )


def _report(subject: str, other: object, doubt: str) -> None:
    if isinstance(doubt, Certain):
        raise JudError(f"{subject} cannot fit {other}: {doubt}")
    log(f"{subject} may not fit {other}: {doubt}", "WARNING")


def check_model(runner: Runner) -> None:
    for doubt in () if runner.model.front_end.norm_vars else model_doubts(runner.recogniser.model):
        _report(runner.model.name, runner.model.feature_config, doubt)


def _first(corpus: Corpus, front_end: FrontEnd) -> list[Utterance]:
    """Enough stored features to judge by."""
    seen = list[Utterance]()
    for item in islice(corpus.items.values(), _UTTERANCES if corpus.table else 0):
        with suppress(UtteranceError):  # reported in its turn
            statics = check_statics(item.features(front_end.spec), front_end)
            seen.append(Utterance(statics[:_FRAMES], front_end, keys=(item.key,)))
        if sum(map(len, seen)) >= _FRAMES:
            break
    return seen


def _origin_doubts(corpus: Corpus, seen: list[Utterance]) -> Iterable[str]:
    """The audio, where there is some, settles what the features alone can only suggest.

    By itself it proves nothing, since a wav.scp may be left over from before the features were enhanced.
    """
    for first in seen[:1]:
        with suppress(JudError):
            doubts = list(audio_doubts(first, *corpus.items[first.keys[0]].samples(first.front_end.spec)))
            return doubts and ([Certain(doubt) for doubt in resolution_doubts(seen, True)] or doubts)
    return resolution_doubts(seen)


def check_features(runner: Runner, corpus: Corpus, is_denoised: bool = False) -> None:
    """A denoiser smooths the spectrum, so for its copy the signs of other mel bins would mislead."""
    model, subject = runner.recogniser.model, f"The features of {corpus.name}"
    seen = _first(corpus, model.front_end)
    doubts = list(feature_doubts(seen, model.front_end.norm_means))
    for doubt in doubts if doubts or is_denoised else _origin_doubts(corpus, seen):
        return _report(subject, model.feature_config, doubt)
    for doubt in () if is_denoised or runner.model.front_end.norm_vars else pairing_doubts(seen, model):
        return _report(subject, model.name, doubt)


class Watch:
    """Looks at the first few utterances that each process works on, and says each thing once."""

    def __init__(self, recogniser: Recogniser, is_active: bool) -> None:
        self._recogniser, self._model = recogniser, recogniser.model
        self._labels_left = self.fits_left = _UTTERANCES * is_active

    def labels(self, key: str, labels: Labels, source: object) -> None:
        """For `labels` whose ids the model has."""
        if self._labels_left <= 0:
            return
        self._labels_left -= 1
        if isinstance(labels, list):
            labels = np.array([max(pairs, key=lambda pair: pair[1])[0] for pairs in labels if pairs], np.int64)
        if breaks_topology(labels[:_FRAMES], self._model.transitions.moves):
            self._labels_left = 0
            log(
                f"The supervision of {key} in {source} does not follow the HMMs of {self._model.name}. If another "
                "model made it, align with this model, or run convert-ali",
                "WARNING",
            )

    def fits(self, speaker: Speaker) -> None:
        """Once their noise is estimated."""
        for fit in islice(speaker.fits(), self.fits_left):
            self.fits_left -= 1
            if self._recogniser.setup.noise is None or fit.state.noise is None:
                continue
            start = replace(fit.utterance, statics=fit.utterance.statics[:BLOCK_FRAMES])
            if (gain := speaker.recogniser.models.estimator.gain(start, fit.noise)) < -_WORSE_BY:
                self.fits_left = 0
                return log(
                    f"Compensation fits {start.keys[0]} worse than none, by {-gain:.1f} in log-likelihood a frame. "
                    f"Check that any --noise is for this data and model, and that {self._model.feature_config} made "
                    "the features",
                    "WARNING",
                )
