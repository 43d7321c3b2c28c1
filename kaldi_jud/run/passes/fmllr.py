"""A speaker's fMLLR: of their clean speech for us, and of their features as they were observed for Kaldi."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.adaptation.cmllr import RowStatistics, composed, identity
from kaldi_jud.adaptation.fmllr import FmllrEstimator
from kaldi_jud.adaptation.linear import CmllrEstimator, FeatureAdapted, TransformOptions
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.models.statistics import Posteriors, Shares, add_up, batched
from kaldi_jud.models.system import Model
from kaldi_jud.models.utterance import normalised
from kaldi_jud.noise.first_guess import speech_margin
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.state import Speaker, UtteranceFit, blaming

_BLOCKS_TOGETHER = 8  # all utterances have the same model here


def _shares(fit: UtteranceFit) -> dict[int, Shares]:
    assert fit.labelling is not None
    return {start: shares.strongest() for start, _, shares in fit.labelling.in_whole_model()}


@dataclass(frozen=True, eq=False)
class KeepLabels(Pass):
    """Within `margin` dB of its noise, fMLLR hears only about a tenth of an utterance, which is not worth the work."""

    margin: float = 12.0
    can_share = True
    description = (
        "If the audio is plainly dry and was not cut, keep those labels for fMLLR, which leaves out an utterance that "
        "lies under {self.margin:g} dB above its noise."
    )

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        # The first labels of a stretch, or of speech that may have an echo, are too rough.
        if speaker.sounds_dry and not fit.state.is_stretch:
            fit.state.shares = _shares(fit) if speech_margin(fit.observed, fit.noise) >= self.margin else {}


@dataclass(frozen=True, eq=False)
class Fmllr(Pass):
    """The first labels are the speaker-independent model's, whose Gaussians match the SAT model's one for one."""

    options: TransformOptions
    steps: int
    reach: float = 1.0  # of a step, over that of EM
    can_share = True

    def describe(self) -> str:
        steps = f", in {self.steps} steps of EM" * (self.steps > 1)
        return f"Estimate each speaker's fMLLR transform of clean speech from those labels{steps}."

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        fit.state.shares = _shares(fit)

    def _statistics(self, estimator: FmllrEstimator, clean: CleanModel, speaker: Speaker) -> Iterator[RowStatistics]:
        for fit in filter(None, (speaker.open(state) for state in speaker.usable if state.shares)):
            with blaming(fit.state):
                for start, features in fit.observed.through(clean.front_end).blocks():
                    if shares := (fit.state.shares or {}).get(start):
                        yield estimator.statistics(clean, fit.noise, features, shares)

    def conclude(self, speaker: Speaker, total: Any) -> None:
        models = speaker.recogniser.models
        estimator, base = models.tool(FmllrEstimator, self.options), models.after_fmllr(speaker.room)
        matrix = identity(1, base.acoustic.dim, base.front_end.device)[0] if speaker.fmllr is None else speaker.fmllr
        clean = speaker.clean or base
        # With no noise, nothing is hidden, and one step is exact.
        is_clean = speaker.is_clean
        for _ in range(1 if is_clean else self.steps):
            if (total := add_up(self._statistics(estimator, clean, speaker))) is not None:
                matrix = estimator.improved(matrix, total, 1.0 if is_clean else self.reach)
                clean = base.after(matrix)
        speaker.fmllr, speaker.clean = matrix, clean


class FinalModel(Pass):
    """Another model of the same tree, as decode_fmllr.sh takes with --final-model."""

    description = "Keep that transform, and change to the final model."

    def conclude(self, speaker: Speaker, total: Any) -> None:
        assert speaker.fmllr is not None
        speaker.clean = speaker.recogniser.models.final(speaker.room).after(speaker.fmllr)


@dataclass(frozen=True, eq=False)
class KaldiFmllr(Pass):
    """What Kaldi's scripts expect in trans.JOB. They compensate nothing, so it has to undo the noise too.

    It is plain fMLLR after the model's own normalisation. Only its labels, the last path, are better than Kaldi's.
    An alignment's leaves out silence, as Kaldi's does.
    """

    options: TransformOptions
    steps: int
    description = "For Kaldi's scripts, estimate each speaker's fMLLR transform of the noisy features from that path."

    def _labelled(self, speaker: Speaker, model: Model, moments: np.ndarray) -> Iterator[tuple[Tensor, Tensor]]:
        """Blocks of features, and each frame's pdf."""
        for fit in speaker.fits():
            assert fit.state.path is not None
            pdfs = Posteriors.from_alignment(fit.state.path.to(model.front_end.device))
            if fit.state.transcript is not None:
                wordless = torch.from_numpy(fit.state.transcript.graphs.compiler.wordless_pdfs).to(pdfs.units.device)
                pdfs = pdfs[~torch.isin(pdfs.units, wordless)]
            for features, labels in normalised(fit.observed.through(model.front_end), moments).supervised_blocks(pdfs):
                yield features.index_select(0, labels.frames), labels.units

    def _statistics(self, speaker: Speaker, moments: np.ndarray, matrix: Tensor) -> Iterator[RowStatistics]:
        setup = speaker.recogniser.setup
        assert setup.as_trained is not None
        model, estimator = setup.as_trained, speaker.recogniser.models.tool(CmllrEstimator, self.options)
        for batch in batched(self._labelled(speaker, model, moments), _BLOCKS_TOGETHER):
            features, pdfs = map(torch.cat, zip(*batch, strict=True))
            seen = FeatureAdapted(model.acoustic, matrix).features(features)
            shares = model.acoustic.gaussian_posteriors(seen, Posteriors.from_alignment(pdfs), setup.scoring)
            yield estimator.statistics(model.acoustic, seen, shares)

    def conclude(self, speaker: Speaker, total: Any) -> None:
        # Kaldi will make its features from the audio as it is.
        speaker.echo, speaker.recogniser = None, speaker.recogniser.with_hearing(None)
        front_end, moments = speaker.recogniser.front_end, speaker.moments()
        matrix = identity(1, front_end.dim, front_end.device)[0]
        estimator = speaker.recogniser.models.tool(CmllrEstimator, self.options)
        for _ in range(self.steps):
            if (total := add_up(self._statistics(speaker, moments, matrix))) is not None:
                matrix = composed(estimator.estimate(total)[0], matrix)
        speaker.observed_fmllr = matrix
