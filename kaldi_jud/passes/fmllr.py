"""A speaker's fMLLR on clean speech."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from kaldi_jud.adaptation.cmllr import RowStatistics, identity
from kaldi_jud.adaptation.fmllr import FmllrEstimator
from kaldi_jud.adaptation.linear import TransformOptions
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.models.statistics import add_up
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker, blaming


@dataclass(frozen=True, eq=False)
class Fmllr(Pass):
    """The first labels are the speaker-independent model's, whose Gaussians match the SAT model's one for one."""

    options: TransformOptions
    steps: int
    reach: float = 1.0  # of a step, over that of EM
    pools = True

    def describe(self) -> str:
        steps = f", in {self.steps} steps of EM" * (self.steps > 1)
        return f"Estimate each speaker's fMLLR transform of clean speech from those labels{steps}."

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> None:
        assert fit.labelling is not None
        fit.notes.shares = {start: shares.strongest() for start, _, shares in fit.labelling.in_whole_model()}

    def _statistics(self, estimator: FmllrEstimator, clean: CleanModel, speaker: Speaker) -> Iterator[RowStatistics]:
        for fit in speaker.fits():
            with blaming(fit.notes):
                for start, features in fit.heard.through(clean.front_end).blocks():
                    if start in fit.notes.shares:
                        yield estimator.statistics(clean, fit.noise, features, fit.notes.shares[start])

    def conclude(self, speaker: Speaker, total: Any) -> None:
        models = speaker.recogniser.models
        estimator, base = models.tool(FmllrEstimator, self.options), models.after_fmllr(speaker.room)
        matrix, clean = speaker.learnt.get(Fmllr) or (identity(1, base.acoustic.dim, base.front_end.device)[0], base)
        # With no noise, nothing is hidden, and one step is exact.
        is_clean = speaker.is_clean
        for _ in range(1 if is_clean else self.steps):
            if (total := add_up(self._statistics(estimator, clean, speaker))) is not None:
                matrix = estimator.improved(matrix, total, 1.0 if is_clean else self.reach)
                clean = base.after(matrix)

        def adapt(fit: UtteranceFit) -> None:
            fit.clean = clean

        speaker.learnt[Fmllr], speaker.adaptations[Fmllr] = (matrix, clean), adapt
