"""From an utterance and what was fitted to it, to scores and labels."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from typing import cast

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.alignment.aligner import widened
from kaldi_jud.alignment.paths import exact_if_cheap
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.errors import UtteranceError
from kaldi_jud.features.hearing import Hearing
from kaldi_jud.models.acoustic import AcousticModel, Scorer
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.scoring import Scoring
from kaldi_jud.models.statistics import Posteriors
from kaldi_jud.models.utterance import Labels, Utterance, check_statics, supervision
from kaldi_jud.noise.echo import echo_noises
from kaldi_jud.noise.tracking import Block
from kaldi_jud.run.models import Latest, Models, Setup
from kaldi_jud.run.state import UtteranceFit
from kaldi_jud.search.graph import Hypothesis

_HEARINGS = 3  # whose models are kept: a corpus's speakers may differ in how much of their pitch is left


def finite(scores: Tensor) -> Tensor:
    if not scores.sum().isfinite():
        raise UtteranceError("its likelihoods are not finite. Check the features and the noise model")
    return scores


def _held(scores: Tensor, stride: int, frames: int) -> Tensor:
    """For so many `frames`, of which each `stride` in a row take the scores of their first."""
    return scores if stride == 1 else scores.repeat_interleave(stride, 0)[:frames]


class Recogniser:
    """It knows nothing of the order of the passes."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.model, self.front_end = setup, setup.model, setup.model.front_end
        self.models = Models(setup)
        self.clean, self._whole, self._hearings = self.models.clean, self.models, Latest[Models](_HEARINGS)

    def for_another_speaker(self) -> "Recogniser":
        """One that can take turns with this, without either making its room's models again."""
        other = copy(self)
        other.models = other._whole = self._whole.unshared()
        other._hearings = Latest[Models]()
        return other

    def with_hearing(self, hearing: Hearing | None) -> "Recogniser":
        """For a speaker whose features have that filled in."""
        other, whole = copy(self), self._whole
        other.models = whole if hearing is None else self._hearings.get(hearing, lambda: whole.with_hearing(hearing))
        return other

    def with_penalty(self, penalty: float) -> "Recogniser":
        other, setup = copy(self), self.setup
        last, early = (replace(search, word_ins_penalty=penalty) for search in (setup.search, setup.early_search))
        other.setup = replace(setup, search=last, early_search=early)
        return other

    def utterance(self, features: np.ndarray, labels: Labels | None = None, keys: tuple[str, ...] = ("",)) -> Utterance:
        statics = check_statics(features, self.front_end)
        pdfs = None if labels is None else supervision(labels, len(statics), self.model)
        return Utterance(statics, self.front_end, pdfs, keys)

    def features(self, fit: UtteranceFit) -> Iterator[Tensor]:
        """In blocks, with digital silence filled in."""
        is_whole = self.setup.noise is None or fit.observed.silent is None
        filler = None if is_whole else self.models.estimator.filler(fit.noise)
        return (features for _, features in fit.utterance.blocks(filler))

    def blocks(self, fit: UtteranceFit) -> Iterator[Block]:
        return fit.tracked() if fit.tracked else (Block(features, fit.noise) for features in self.features(fit))

    def scorer(self, fit: UtteranceFit, noisy: AcousticModel) -> Scorer:
        noisy = noisy if fit.shifts is None else fit.shifts.applied_to(cast(Gmm, noisy))
        if fit.linear is not None:
            return fit.linear[0].apply(noisy, fit.linear[1])
        return noisy if self.setup.corrector is None else self.setup.corrector(noisy)

    def block_scores(self, clean: CleanModel, block: Block) -> Tensor:
        """For a stream, which has no speaker."""
        noisy = self.models.compensated(clean, block.noise)
        return finite(noisy.log_likelihoods(block.features, self.setup.scoring))

    def _echo_scores(self, fit: UtteranceFit, start: int, features: Tensor, scoring: Scoring) -> Tensor:
        assert fit.clean.room is not None
        scores, stop = features.new_empty(len(features), self.model.acoustic.num_pdfs), start + len(features)
        for frames, noise in echo_noises(fit.observed.statics, start, stop, fit.noise, fit.clean.room, self.front_end):
            scorer = self.scorer(fit, self.models.output(fit.clean, noise))
            scores[frames] = scorer.log_likelihoods(features[frames], scoring)
        return scores

    def scores(
        self,
        fit: UtteranceFit,
        scoring: Scoring | None = None,
        blocks: Iterable[Block] = (),
        start: int = 0,
        stride: int = 1,
    ) -> Iterator[Tensor]:
        """Blocks of (frames, pdfs), for all of the utterance's `blocks` from the frame `start`.

        With a `stride`, it may score only one frame in so many.
        """
        scoring, scorer = scoring or self.setup.scoring, fit.scorer
        for block in blocks or self.blocks(fit):
            if self.setup.follows_echo and fit.clean.room is not None:
                yield finite(self._echo_scores(fit, start, block.features, scoring))
            else:
                if scorer is None or fit.tracked:
                    scorer = self.scorer(fit, self.models.compensated(fit.clean, block.noise))
                found = finite(scorer.log_likelihoods(block.features[::stride], scoring))
                yield _held(found, stride, len(block.features))
            start += len(block.features)

    def early_search(self, fit: UtteranceFit, scorer: Scorer, is_restricted: bool, stride: int = 1) -> Hypothesis:
        """A narrow one, that only serves estimation. `is_restricted` says that `scorer` has only the graph's pdfs."""
        assert fit.graph is not None
        graph, options = fit.graph.compact[1] if is_restricted else fit.graph, self.setup.early_search
        if fit.state.transcript is not None:
            options = exact_if_cheap(widened(options), graph, len(fit.observed))

        def scores() -> Iterator[Tensor]:
            for features in self.features(fit):
                found = finite(scorer.log_likelihoods(features[::stride], self.setup.early_scoring))
                yield _held(found if graph.filler is None else graph.filler.added_to(found), stride, len(features))

        return graph.search(scores(), options)

    def posteriors(self, found: Iterable[np.ndarray]) -> Posteriors:
        return Posteriors(*map(torch.from_numpy, found)).to(self.front_end.device)
