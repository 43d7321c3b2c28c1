"""Passes that label an utterance's frames with the model's states, for the passes after them to learn from."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
import torch

from kaldi_jud.models.acoustic import Scorer
from kaldi_jud.models.statistics import Posteriors
from kaldi_jud.run.labelling import Labelling
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.recogniser import Recogniser, finite
from kaldi_jud.run.state import Speaker, UtteranceFit


@dataclass(frozen=True, eq=False, kw_only=True)
class Label(Pass):
    """`method` compensates the model. With `for_noise`, it is the one that noise is estimated under.

    A `rough` pass searches with an SGMM's merged substates. One that `restricts` compensates and scores only the pdfs
    that it can reach. With a `stride`, it scores and labels only one frame in so many, which counts for them all.
    A short utterance has none to spare.
    """

    method: str
    for_noise: bool = False
    rough: bool = False
    restricts: bool = False
    stride: int = 1  # a divisor of a block's length
    only_labels = can_share = True

    @property
    def model(self) -> str:
        return "the model" if self.method == "none" else f"the model compensated by {self.method}"

    def reachable(self, fit: UtteranceFit) -> np.ndarray | None:
        """The pdfs that can get a label, in order; None for all."""
        return None

    @abstractmethod
    def pdfs(self, fit: UtteranceFit, scorer: Scorer, is_restricted: bool, recogniser: Recogniser) -> Posteriors: ...

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        recogniser, models, places = speaker.recogniser, speaker.recogniser.models, None
        clean = models.for_estimation(fit.clean, self.rough) if self.for_noise else fit.clean
        if self.restricts and (pdfs := self.reachable(fit)) is not None:
            clean, noisy, places = clean.restricted(torch.from_numpy(pdfs).to(clean.front_end.device), fit.noise)
        else:
            noisy = models.compensated(clean, fit.noise, plain=self.for_noise)
        is_rough = self.rough and not self.for_noise and places is None
        scorer = recogniser.scorer(fit, models.cheaper(noisy) if is_rough else noisy)
        found = self.pdfs(fit, scorer, places is not None, recogniser)
        fit.labelling = Labelling(fit.utterance, found, clean, noisy, scorer, recogniser.setup.early_scoring, places)


class GivenLabels(Label):
    description = "Take the labels that were given, under {self.model}."

    def pdfs(self, fit: UtteranceFit, scorer: Scorer, is_restricted: bool, recogniser: Recogniser) -> Posteriors:
        assert fit.observed.supervision is not None
        return fit.observed.supervision


@dataclass(frozen=True, eq=False, kw_only=True)
class Search(Label):
    """The labels are the lattice's posteriors, or with `one_path` its best path."""

    max_active: int
    keeps_lattice: bool = False
    one_path: bool = False

    @property
    def _action(self) -> str:
        frames = "the frames" if self.stride == 1 else f"one frame in {self.stride}"
        return f"Label {frames}" + " along the best path" * self.one_path

    def describe(self) -> str:
        keeping = ", and keep the lattice" * self.keeps_lattice
        return f"{self._action} by a search of {self.max_active} states with {self.model}{keeping}."

    def reachable(self, fit: UtteranceFit) -> np.ndarray | None:
        return None if fit.state.transcript is None else fit.state.transcript.graph.compact[0]

    def pdfs(self, fit: UtteranceFit, scorer: Scorer, is_restricted: bool, recogniser: Recogniser) -> Posteriors:
        assert fit.graph is not None
        hypothesis = recogniser.early_search(fit, scorer, is_restricted, self._stride(fit))
        if self.keeps_lattice and fit.state.keeps_lattice:
            # The next pass may reach other pdfs, so these are numbered as in the whole model.
            fit.state.lattice = hypothesis.for_rescoring(fit.graph)
        return recogniser.posteriors(self._thinned(fit, *hypothesis.pdf_posteriors(one_path=self.one_path)))

    def _stride(self, fit: UtteranceFit) -> int:
        return 1 if fit.observed.is_short else self.stride

    def _thinned(
        self, fit: UtteranceFit, frames: np.ndarray, pdfs: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        kept = np.flatnonzero(frames % self._stride(fit) == 0)
        return frames[kept], pdfs[kept], self._stride(fit) * weights[kept]


class Rescore(Search):
    """An utterance that has no lattice is searched: it skipped the search, or has been found to be in a room since, or
    its speaker has too much speech to keep, or its transcript lacks some of it."""

    def describe(self) -> str:
        return f"{self._action} with {self.model}, by rescoring their lattice, or by a search if they have none."

    def reachable(self, fit: UtteranceFit) -> np.ndarray | None:
        return super().reachable(fit) if fit.state.lattice is None else fit.state.lattice.reachable

    def pdfs(self, fit: UtteranceFit, scorer: Scorer, is_restricted: bool, recogniser: Recogniser) -> Posteriors:
        if (lattice := fit.state.lattice) is None:
            return super().pdfs(fit, scorer, is_restricted, recogniser)
        pdfs = np.searchsorted(lattice.reachable, lattice.pdfs) if is_restricted else lattice.pdfs
        stride, scores = self._stride(fit), np.zeros(len(pdfs), np.float32)
        heard, start, found = np.flatnonzero(lattice.frames % stride == 0), 0, []
        cells = recogniser.posteriors((lattice.frames[heard], pdfs[heard], np.ones(len(heard), np.float32)))
        for features in recogniser.features(fit):
            part, start = cells.between(start, start + len(features)), start + len(features)
            found.append(finite(scorer.pdf_scores(features, part, recogniser.setup.early_scoring)))
        scores[heard] = torch.cat(found).cpu().numpy()
        weigh = lattice.best_path if self.one_path else lattice.posteriors
        kept, weights = weigh(stride * recogniser.setup.early_search.acwt * scores)
        return recogniser.posteriors(self._thinned(fit, lattice.frames[kept], pdfs[kept], weights))
