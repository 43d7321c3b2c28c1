"""Writing enhanced features, and fitting the UBM that they need."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.enhancement import enhance
from kaldi_jud.compensation.trajectory import Trajectory
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.frontend import FrontEnd
from kaldi_jud.jobs.corpus import FittedCorpus
from kaldi_jud.jobs.inputs import OpenedInputs
from kaldi_jud.jobs.output_dir import OutputDir
from kaldi_jud.jobs.progress import Progress
from kaldi_jud.jobs.workers import use_one_core
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.feature_config import find_feature_config, read_feature_spec
from kaldi_jud.kaldi.model_files import encode_model
from kaldi_jud.kaldi.streams import check_writable, write_bytes
from kaldi_jud.kaldi.table_writer import write_table
from kaldi_jud.models.gaussians import as_diagonal
from kaldi_jud.models.statistics import add_up
from kaldi_jud.plan.refusals import select_device
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.recogniser import Recogniser
from kaldi_jud.simulation import generator
from kaldi_jud.training.mixtures import Reservoir, fit_mixture
from kaldi_jud.utterance import Utterance, check_statics

_LEAST_VARIANCE = 0.1  # as a share of the model's, so that no one feature rules the trajectory
_VARIANCE_DRAWS, _DRAWS_TOGETHER = 32, 8


@dataclass(frozen=True)
class _Enhance:
    """Gives the estimate, its variance if that is wanted, and `draws` samples: each (T, K)."""

    recogniser: Recogniser
    mixture: CleanModel | None
    variances: bool
    draws: int
    seed: int

    def _noise(self, fit: UtteranceFit, kind: str, count: int, like: Tensor) -> Iterator[Tensor]:
        random = generator(self.seed, f"{kind} {fit.utterance.keys[0]}")
        for start in range(0, count, _DRAWS_TOGETHER):
            yield like.new_tensor(random.standard_normal((min(_DRAWS_TOGETHER, count - start), *like.shape)))

    def _by_mixture(self, fit: UtteranceFit, clean: CleanModel) -> list[Tensor]:
        mixture, size = clean.acoustic.mixture, self.recogniser.front_end.spec.dim
        blocks = [enhance(mixture, clean.joint(own.noise), own.features, size) for own in self.recogniser.blocks(fit)]
        mean, variance = (torch.cat(parts) for parts in zip(*blocks, strict=True))
        draws = [mean + variance.sqrt() * one for part in self._noise(fit, "draw", self.draws, mean) for one in part]
        return [mean, *[variance] * self.variances, *draws]

    def _by_states(self, fit: UtteranceFit) -> list[Tensor]:
        """A sample is the trajectory through a sample of each frame's features."""
        mean, variance = self.recogniser.clean_features(fit)
        floor = _LEAST_VARIANCE * as_diagonal(fit.clean.acoustic.cov).mean(0)
        trajectory = Trajectory(fit.clean.front_end, 1 / (variance + floor))
        estimate = trajectory.solve(mean[None], fit.utterance.statics - fit.noise.channel)[0]

        def samples(kind: str, count: int) -> Iterator[Tensor]:
            for part in self._noise(fit, kind, count, mean):
                yield from trajectory.solve(mean + variance.sqrt() * part, estimate)

        spread = add_up((one - estimate).square() for one in samples("variance", _VARIANCE_DRAWS * self.variances))
        return [estimate, *([spread / _VARIANCE_DRAWS] if self.variances else []), *samples("draw", self.draws)]

    def __call__(self, fit: UtteranceFit) -> list[np.ndarray]:
        found = self._by_states(fit) if self.mixture is None else self._by_mixture(fit, self.mixture)
        results = [part.contiguous().cpu().numpy() for part in found]
        if not np.isfinite(results).all():
            raise UtteranceError("its estimate is not finite. Check the features and the noise model")
        return results


def write_enhanced(opened: OpenedInputs, out: str, variances: str | None, draws: Sequence[str]) -> None:
    """Each of the tables `draws` gets one sample of every utterance."""
    recogniser, enhancer = opened.recogniser, opened.recogniser.setup.enhancer
    mixture = None if enhancer is None else enhancer.small_mixture(recogniser.model)
    task = _Enhance(recogniser, mixture, variances is not None, len(draws), opened.config.seed)
    tables = [out, *([] if variances is None else [variances]), *draws]
    if len(set(tables)) < len(tables):
        raise JudError("OUT, --variances and each --draw need a table of their own. Give different ones")
    with ExitStack() as stack:
        writers = [stack.enter_context(write_table(table)) for table in tables]
        for key, arrays in FittedCorpus(opened).each(task):
            for writer, array in zip(writers, arrays, strict=True):
                writer.write(key, array)


def train_ubm(
    corpus: Corpus, mfcc_config: Path | None, out: Path, count: int, iterations: int, device: str, overwrite: bool
) -> None:
    """A full-covariance UBM over raw statics with deltas, in a model directory of its own."""
    if (out / "final.mdl").exists():
        raise JudError(f"{out} holds a model, whose cmvn_opts would be replaced. Choose another folder")
    check_writable(out / "final.ubm", with_folders=True)
    output = OutputDir(
        out, "train-ubm", ["final.ubm"], overwrite=overwrite, known={"cmvn_opts": b"--norm-means=false\n"}
    )
    output.check()
    use_one_core()
    corpus.spec = spec = read_feature_spec(find_feature_config(mfcc_config, corpus.directory))
    front_end, reservoir = FrontEnd(spec).to(select_device(device), torch.float32), Reservoir()
    with Progress("utterances", corpus.count(), corpus.name) as progress:
        for item in corpus.items():
            try:
                for _, features in Utterance(check_statics(item.load(), front_end), front_end).blocks():
                    reservoir.add(features)
                progress.advance(item.key)
            except UtteranceError as error:
                progress.advance(item.key, str(error))
    mixture = fit_mixture(reservoir.frames(), count, True, iterations)
    with output.writing() as draft:
        write_bytes(draft / "final.ubm", encode_model(None, mixture))
