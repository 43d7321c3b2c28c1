"""One utterance with all that has been estimated for it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from torch import Tensor

from kaldi_jud.decoding.estimator import Estimator
from kaldi_jud.decoding.passes import Passes
from kaldi_jud.decoding.search import Graph, Hypothesis
from kaldi_jud.decoding.tracking import Block, Tracker
from kaldi_jud.decoding.utterance import Utterance
from kaldi_jud.models.gmm import Scorer, Scoring
from kaldi_jud.models.statistics import Posteriors
from kaldi_jud.noise.model import NoiseModel


@dataclass
class Case:
    """`keys` are the utterance's and its speaker's. `adapted` is the model, if the noise alone does not give it.

    When noise is tracked, `graph` supervises that, and `noise` is that of the latest block.
    """

    passes: Passes
    utterance: Utterance
    noise: NoiseModel
    graph: Graph | None
    keys: tuple[str, ...] = ()
    adapted: Scorer | None = None

    def blocks(self) -> Iterator[Block]:
        if not self.passes.config.track:
            for _, features in self.utterance.blocks(self.passes.filler(self.utterance, self.noise)):
                yield Block(features, self.noise)
            return
        for block in Tracker(Estimator(self.passes), self.graph).push(self.utterance.statics, last=True):
            self.noise = block.noise
            yield block

    def log_likelihoods(self, scoring: Scoring | None = None) -> Iterator[Tensor]:
        """Blocks of (frames, pdfs)."""
        for block in self.blocks():
            yield self.passes.score(self.adapted or self.passes.scorer(block.noise), block.features, scoring)

    def labels(self, model: Scorer) -> Posteriors:
        """What to adapt on: the given supervision, or else the best path under `model`."""
        if self.utterance.supervision is not None:
            return self.utterance.supervision
        assert self.graph is not None
        return self.passes.align(self.utterance, self.graph, model, self.noise, self.passes.search_scoring)

    def recognise(self, graph: Graph) -> Hypothesis:
        return self.passes.best_path(graph, self.log_likelihoods(self.passes.search_scoring))


# One speaker's cases, read anew at each call.
Cases = Callable[[], Iterable[Case]]
