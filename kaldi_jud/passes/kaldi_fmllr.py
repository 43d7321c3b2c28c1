"""The fMLLR transform that Kaldi's scripts expect in trans.JOB: one of the features as they were observed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.adaptation.cmllr import RowStatistics, composed, identity
from kaldi_jud.adaptation.linear import CmllrEstimator, FeatureAdapted, TransformOptions
from kaldi_jud.models import Posteriors
from kaldi_jud.models.statistics import add_up
from kaldi_jud.passes.dereverberate import Dereverberate
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.speaker import Speaker
from kaldi_jud.utterance import normalised, speaker_moments


@dataclass(frozen=True, eq=False)
class KaldiFmllr(Pass):
    """Kaldi compensates nothing, so this one transform has to undo the noise too, as far as it can.

    It is plain fMLLR after the model's own normalisation. Only its labels, the last path, are better than Kaldi's.
    An alignment's leaves out silence, as Kaldi's does.
    """

    options: TransformOptions
    steps: int
    pools = True

    def describe(self) -> str:
        return "For Kaldi's scripts, estimate each speaker's fMLLR transform of the noisy features from that path."

    def _statistics(self, speaker: Speaker, moments: np.ndarray, matrix: Tensor) -> Iterator[RowStatistics]:
        setup = speaker.recogniser.setup
        assert setup.as_trained is not None
        model, estimator = setup.as_trained, speaker.recogniser.models.tool(CmllrEstimator, self.options)
        for fit in speaker.fits():
            assert fit.notes.path is not None
            pdfs = Posteriors.from_alignment(fit.notes.path.to(matrix.device))
            if fit.notes.transcript is not None:
                wordless = torch.from_numpy(fit.notes.transcript.graphs.compiler.wordless_pdfs).to(matrix.device)
                pdfs = pdfs[~torch.isin(pdfs.units, wordless)]
            heard = fit.heard.through(model.front_end)
            for features, own in normalised(heard, moments).supervised_blocks(pdfs):
                seen = FeatureAdapted(model.acoustic, matrix).features(features)
                shares = model.acoustic.gaussian_posteriors(seen, own, setup.scoring)
                yield estimator.statistics(model.acoustic, seen, shares)

    def conclude(self, speaker: Speaker, total: Any) -> None:
        speaker.adaptations.pop(Dereverberate, None)  # Kaldi will make its features from the audio as it is
        front_end, given = speaker.recogniser.front_end, speaker.given.moments
        moments = None if given is None else given(*speaker.usable[0].keys)
        moments = speaker_moments(speaker) if moments is None else moments
        matrix = identity(1, front_end.dim, front_end.device)[0]
        estimator = speaker.recogniser.models.tool(CmllrEstimator, self.options)
        for _ in range(self.steps):
            if (total := add_up(self._statistics(speaker, moments, matrix))) is not None:
                matrix = composed(estimator.estimate(total)[0], matrix)
        speaker.learnt[KaldiFmllr] = matrix
