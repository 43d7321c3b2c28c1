"""A speaker's fMLLR on clean speech, under a noise model for each utterance (Wang and Gales 2012 factor them so too).

The transform is estimated by EM, with the clean features hidden: `estimate_clean` gives their posterior.
Without noise this is Kaldi's fMLLR, and a class that noise masks teaches it nothing.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from kaldi_jud.adaptation.cmllr import RowStatistics, identity
from kaldi_jud.adaptation.fit import Adaptation, Recogniser, Speaker, UtteranceFit
from kaldi_jud.adaptation.linear import Cmllr, TransformOptions
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.enhancement import estimate_clean
from kaldi_jud.errors import UtteranceError
from kaldi_jud.linalg import matmul
from kaldi_jud.models import Model, NoiseModel, Shares
from kaldi_jud.models.gaussians import as_diagonal, invert
from kaldi_jud.models.statistics import add_up, sum_by

_ITERATIONS = 3  # of EM on one set of posteriors
_CAUTION = 3


@dataclass
class _Heard:
    """What is kept of an utterance between passes: its noise, and the Gaussians' shares of each block by its start."""

    noise: NoiseModel
    shares: dict[int, Shares]


class Fmllr:
    """With `updates_noise`, each round re-estimates the noise given the transform."""

    def __init__(self, model: Model, options: TransformOptions, updates_noise: bool) -> None:
        self._cmllr = Cmllr(model, replace(options, adapt_classes=1))
        self._counts, self._updates_noise = model.gaussian_counts(), updates_noise

    def statistics(self, clean: CleanModel, noise: NoiseModel, features: Tensor, shares: Shares) -> RowStatistics:
        """For a further transform of the clean speech behind `features` (T, D), as `clean` sees them."""
        if clean.predictor is None:
            return self._cmllr.statistics(clean.acoustic, features, shares)
        hidden = estimate_clean(clean, self._counts, noise, features, shares)
        # Where noise rules, what its model gets wrong would be put down to the speech, and stretch it without end.
        heard = 1 - (as_diagonal(hidden.posterior) / as_diagonal(hidden.prior)).mean(1)
        shares = replace(shares, weights=shares.weights * heard.clamp(min=0)[hidden.classes] ** _CAUTION)
        each = replace(shares, frames=torch.arange(len(shares), device=features.device))
        found = self._cmllr.statistics(clean.acoustic, hidden.means, each)

        cov, unknown = hidden.prior, pad(hidden.posterior, (0, 1, 0, 1)).double().flatten(1)
        counts = sum_by(hidden.classes, shares.weights, len(cov)).double()
        quadratic = matmul((counts[:, None] / as_diagonal(cov)).T, unknown).view_as(found.quadratic)
        if found.coupling is None:
            return replace(found, quadratic=found.quadratic + quadratic)
        coupling = found.coupling + matmul((counts[:, None] * invert(cov)[0].flatten(1)).T, unknown).view_as(
            found.coupling
        )
        return replace(found, quadratic=coupling.diagonal(dim1=1, dim2=2).permute(0, 3, 1, 2), coupling=coupling)

    def improved(self, matrix: Tensor, statistics: RowStatistics) -> Tensor:
        """The M-step, from `statistics` that were collected under `matrix`."""
        step = self._cmllr.estimate(statistics)[0]
        return step[:, :-1] @ matrix + pad(step[:, -1:], (len(step), 0))

    def _listen(self, fit: UtteranceFit, recogniser: Recogniser, updates_noise: bool) -> _Heard:
        noisy, utterance = recogniser.noisy_model(fit.clean, fit.noise), fit.utterance
        blocks = {
            start: (features, noisy.gaussian_posteriors(features, pdfs, recogniser.early_scoring))
            for start, features, pdfs in utterance.placed_blocks(recogniser.labels(fit, recogniser.cheaper(noisy)))
        }
        noise = fit.noise
        if updates_noise and blocks:
            noise = recogniser.refined_noise(fit, add_up(fit.clean.moments(*block) for block in blocks.values()), None)
        return _Heard(noise, {start: shares.strongest() for start, (_, shares) in blocks.items()})

    def _collect(self, speaker: Speaker, clean: CleanModel, heard: dict[str, _Heard]) -> Iterator[RowStatistics]:
        for fit in speaker():
            if own := heard.get(fit.utterance.keys[0]):
                with suppress(UtteranceError):  # the last pass reports it
                    for start, features in fit.utterance.through(clean.front_end).blocks():
                        if start in own.shares:
                            yield self.statistics(clean, own.noise, features, own.shares[start])

    def learn(self, speaker: Speaker, rounds: int, recogniser: Recogniser) -> Adaptation:
        """The first posteriors are those of the speaker-independent model, whose Gaussians match one for one."""
        clean = base = recogniser.transformed(next(iter(speaker())).clean.room)
        matrix, heard = identity(1, base.acoustic.dim, base.front_end.device)[0], dict[str, _Heard]()

        def adapt(fit: UtteranceFit) -> UtteranceFit:
            own = heard.get(fit.utterance.keys[0])
            return replace(fit, clean=clean, noise=own.noise if own else fit.noise, fmllr=matrix)

        for done in range(rounds + 1):
            for fit in speaker():
                with suppress(UtteranceError):
                    found = self._listen(adapt(fit) if done else fit, recogniser, self._updates_noise and done > 0)
                    heard[fit.utterance.keys[0]] = found
            for _ in range(_ITERATIONS if base.predictor else 1):
                if (total := add_up(self._collect(speaker, clean, heard))) is not None:
                    matrix = self.improved(matrix, total)
                    clean = base.after(matrix)
        return adapt
