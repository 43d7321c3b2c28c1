"""Re-estimating the noise from the labels that the pass before has found."""

from dataclasses import dataclass

from torch import Tensor

from kaldi_jud.models import Moments, NoiseModel
from kaldi_jud.passes.noise import NoisePass
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker


@dataclass(frozen=True, eq=False)
class UpdateNoise(NoisePass):
    method: str
    steps: int

    def describe(self) -> str:
        return f"Re-estimate {self.whose} from those labels, by {self.method} in up to {self.steps} steps."

    def _updated(self, fit: UtteranceFit, statistics: Moments | None, speaker: Speaker) -> NoiseModel:
        models, channel = speaker.recogniser.models, speaker.learnt.get(ShareChannel)
        return models.estimator.maximise(fit.noise, models.for_estimation(fit.clean), statistics, self.steps, channel)

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> Moments | None:
        assert fit.labelling is not None
        if self.pools:
            return fit.labelling.moments()
        fit.noise = self._updated(fit, fit.labelling.moments(), speaker)
        return None

    def conclude(self, speaker: Speaker, total: Moments | None) -> None:
        noise = self._updated(next(speaker.fits()), total, speaker)
        for notes in speaker.notes:
            notes.noise = noise


@dataclass(frozen=True, eq=False)
class ShareChannel(Pass):
    pools = True

    def describe(self) -> str:
        return "Average the speaker's channels. Later re-estimations hold the channel's shape near that average."

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> list[tuple[int, Tensor]]:
        return [(len(fit.heard), fit.noise.channel)]

    def conclude(self, speaker: Speaker, total: list[tuple[int, Tensor]]) -> None:
        if len(total) > 1:
            frames = sum(length for length, _ in total)
            speaker.learnt[ShareChannel] = sum(length / frames * channel for length, channel in total)
