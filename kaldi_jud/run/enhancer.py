"""The last pass of enhancement: clean features, their variances and samples of them."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.adaptation.linear import seen_by
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.enhancement import Trajectory, enhance, frame_moments
from kaldi_jud.errors import UtteranceError
from kaldi_jud.models.gaussians import as_diagonal
from kaldi_jud.models.statistics import add_up
from kaldi_jud.noise.simulation import generator
from kaldi_jud.run.recogniser import Recogniser
from kaldi_jud.run.state import Speaker, UtteranceFit

_LEAST_VARIANCE = 0.1  # as a share of the model's, so that no one feature rules the trajectory
_LEAST_ENHANCING = 0.02  # of a frame's largest posterior
_VARIANCE_DRAWS, _DRAWS_TOGETHER = 32, 8


class Enhancer:
    """Gives the estimate, its variance if that is wanted, and `draws` samples: each (T, K)."""

    def __init__(self, recogniser: Recogniser, variances: bool, draws: int, seed: int) -> None:
        self.recogniser, self.variances, self.draws, self.seed = recogniser, variances, draws, seed
        tying = recogniser.setup.enhancer
        self.mixture = None if tying is None else tying.small_mixture(recogniser.model)

    def _noise(self, fit: UtteranceFit, kind: str, count: int, like: Tensor) -> Iterator[Tensor]:
        random = generator(self.seed, f"{kind} {fit.utterance.keys[0]}")
        for start in range(0, count, _DRAWS_TOGETHER):
            yield like.new_tensor(random.standard_normal((min(_DRAWS_TOGETHER, count - start), *like.shape)))

    def _by_mixture(self, fit: UtteranceFit, clean: CleanModel) -> list[Tensor]:
        mixture, size = clean.acoustic.mixture, self.recogniser.front_end.spec.dim
        noisy = self.recogniser.blocks(fit)
        blocks = [enhance(mixture, clean.joint(block.noise), block.features, size) for block in noisy]
        mean, variance = (torch.cat(parts) for parts in zip(*blocks, strict=True))
        draws = [mean + variance.sqrt() * one for part in self._noise(fit, "draw", self.draws, mean) for one in part]
        return [mean, *[variance] * self.variances, *draws]

    def _clean_features(self, fit: UtteranceFit) -> tuple[Tensor, Tensor]:
        """Their posterior mean and variance (T, D), under the utterance's labels or else its lattice."""
        recogniser, pdfs = self.recogniser, fit.observed.supervision
        blocks, scoring = list(recogniser.blocks(fit)), recogniser.setup.search_scoring
        if fit.graph is not None:
            hypothesis = fit.graph.search(recogniser.scores(fit, scoring, blocks), recogniser.setup.search)
            pdfs = recogniser.posteriors(hypothesis.pdf_posteriors(_LEAST_ENHANCING))
        assert pdfs is not None
        start, parts, counts = 0, [], recogniser.model.gaussian_counts()
        for block in blocks:
            scorer = recogniser.scorer(fit, noisy := recogniser.models.compensated(fit.clean, block.noise))
            seen = seen_by(scorer, block.features)
            labels, start = pdfs.between(start, start + len(seen)), start + len(seen)
            if not len(labels):
                raise UtteranceError("its posteriors leave out many frames. Give some for each")
            shares = noisy.gaussian_posteriors(seen, labels, scoring)
            parts.append(frame_moments(fit.clean, counts, block.noise, seen, shares))
        return torch.cat([mean for mean, _ in parts]), torch.cat([variance for _, variance in parts])

    def _by_states(self, fit: UtteranceFit) -> list[Tensor]:
        """A sample is the trajectory through a sample of each frame's features."""
        mean, variance = self._clean_features(fit)
        floor = _LEAST_VARIANCE * as_diagonal(fit.clean.acoustic.cov).mean(0)
        trajectory = Trajectory(fit.clean.front_end, 1 / (variance + floor))
        estimate = trajectory.solve(mean[None], fit.utterance.statics - fit.noise.channel)[0]

        def samples(kind: str, count: int) -> Iterator[Tensor]:
            for part in self._noise(fit, kind, count, mean):
                yield from trajectory.solve(mean + variance.sqrt() * part, estimate)

        spread = add_up((one - estimate).square() for one in samples("variance", _VARIANCE_DRAWS * self.variances))
        return [estimate, *([spread / _VARIANCE_DRAWS] if self.variances else []), *samples("draw", self.draws)]

    def __call__(self, fit: UtteranceFit, _: Speaker) -> list[np.ndarray]:
        found = self._by_states(fit) if self.mixture is None else self._by_mixture(fit, self.mixture)
        results = [part.contiguous().cpu().numpy() for part in found]
        if not np.isfinite(results).all():
            raise UtteranceError("its estimate is not finite. Check the features and the noise model")
        return results
