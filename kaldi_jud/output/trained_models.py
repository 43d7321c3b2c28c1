"""Training into a model directory: a UBM, or adaptive training with its steps to accumulate, sum and update."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.config import Config
from kaldi_jud.corpus.record import Corpus, Item
from kaldi_jud.errors import JudError, UtteranceError, log
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.formats.config_file import dump_config
from kaldi_jud.formats.input_files import check_outputs
from kaldi_jud.formats.kaldi.feature_config import find_feature_config, read_feature_spec
from kaldi_jud.formats.kaldi.model_dir import COMPANIONS, companions, locate_model, model_files_read
from kaldi_jud.formats.kaldi.model_files import encode_model
from kaldi_jud.formats.kaldi.table_writer import Wspecifier, write_table
from kaldi_jud.formats.statistics import Container, check_signature, signature, write_container
from kaldi_jud.formats.streams import Name, check_writable, write_bytes
from kaldi_jud.models.system import Model
from kaldi_jud.models.utterance import Utterance, check_statics
from kaldi_jud.output.output_dir import OutputDir
from kaldi_jud.run.corpus_run import CorpusRun
from kaldi_jud.run.inputs import Inputs
from kaldi_jud.run.loop import run_passes
from kaldi_jud.run.plan.refusals import select_device
from kaldi_jud.run.plan.request import Goal
from kaldi_jud.run.runner import Runner
from kaldi_jud.run.sweep import Sweep
from kaldi_jud.training.adaptive import empty_sums, group_derivatives, trainer
from kaldi_jud.training.mixtures import Reservoir, fit_mixture

_KIND = "KaldiJudAccs"
_COMMAND = "acc-adaptive"


def _accumulate(run: CorpusRun, name: str, items: list[Item]) -> tuple[np.ndarray, list[dict[str, Any]]]:
    speaker, schedule, recogniser = run.speaker(name, items), run.runner.schedule, run.runner.recogniser
    run_passes(schedule.guess, speaker)
    noisy = recogniser.models.compensated(recogniser.clean, speaker.noise())
    run_passes(schedule.estimation, speaker)
    parts = group_derivatives(speaker, recogniser.clean, noisy, noise := speaker.noise(), recogniser.setup.scoring)
    for state in speaker.utterances:
        if state.problem is not None:
            log(f"Skipping {state.keys[0]}: {state.problem}", "WARNING")
    arrays = [{name: [tensor.cpu().numpy() for tensor in pair] for name, pair in part.items()} for part in parts]
    if not all(np.isfinite(values).all() for part in arrays for _, values in part.values()):
        raise UtteranceError("its statistics are not finite. Check the features")
    return noise.to_vector(), arrays


def accumulate(run: CorpusRun, out: Name, noise_out: str | Wspecifier) -> float:
    """Writes the sums and the new noise models. Gives the log-likelihood per frame under the old ones."""
    config, corpus, model = run.runner.config, run.corpus, run.runner.model
    check_writable(out)
    groups, sums = corpus.groups(config.noise_per), empty_sums(model.acoustic)
    sweep = Sweep("noise models", corpus.name, len(groups), config)
    with write_table(noise_out) as writer:
        for key, (noise, parts) in sweep.run(partial(_accumulate, run), groups.items()):
            writer.write(key, noise)
            for part in parts:
                for name, (rows, values) in part.items():
                    sums[name].index_add_(0, torch.from_numpy(rows), torch.from_numpy(values).double())
        write_container(out, _KIND, {"signature": signature(model), **sums})
    return _per_frame(sums)


def _per_frame(sums: dict[str, torch.Tensor]) -> float:
    return float(sums["likelihood"][0] / sums["likelihood"][1].clamp(min=1))


def sum_files(out: Name, paths: Sequence[Path]) -> float:
    """Gives the log-likelihood per frame."""
    check_outputs([out], paths)
    first = Container(paths[0], _KIND, _COMMAND)
    sums = {name: first.get(name) for name in {*first.labels, "signature", "likelihood"} - {"signature"}}
    for path in paths[1:]:
        other = Container(path, _KIND, _COMMAND)
        if not torch.equal(other.get("signature"), first.get("signature")):
            raise JudError(f"{path} and {paths[0]} were made for different models. Sum those of one iteration")
        for name, total in sums.items():
            total += other.get(name, *total.shape)
    write_container(out, _KIND, {"signature": first.get("signature"), **dict(sorted(sums.items()))})
    return _per_frame(sums)


def update(model: Model, path: Path, out: Name, step: float) -> None:
    check_outputs([out], [path, *model_files_read(model)])
    file = Container(path, _KIND, _COMMAND)
    check_signature(file.get("signature", -1), model, path, _COMMAND)
    sums = {name: file.get(name, *empty.shape) for name, empty in empty_sums(model.acoustic).items()}
    write_bytes(out, encode_model(model.transitions, trainer(model.acoustic).update(model.acoustic, sums, step)))


def model_output(out: Path, inputs: Sequence[Name], overwrite: bool) -> OutputDir:
    """Another model's files would be read with this one, so they cannot stay."""
    names = (*COMPANIONS, "final.mdl", "final.alimdl", "likelihoods.txt", "noise.ark", "config.yaml")
    return OutputDir(out, "train-adaptive", names, (), inputs, overwrite)


def train(inputs: Inputs, config: Config, data_dir: Path, out: Path, iterations: int) -> None:
    """Each iteration proposes a model and measures it. A proposal that lowers the likelihood is dropped,
    and the next takes half the step: refreshing the class model can undo what a Newton step gained."""
    corpus = inputs.read_corpus(data_dir)
    run = CorpusRun(inputs, config, Goal.TRAINING, corpus, Runner)
    source, options = locate_model(inputs.model)[1], run.runner.model.feature_config
    if source is not None and source.resolve() == out.resolve():
        raise JudError(f"{out} holds the model that training starts from. Choose another folder")
    with model_output(out, list(run.files()), inputs.overwrite).writing() as work:
        for path in companions(source):
            shutil.copyfile(path, work / path.name)
        best = accumulate(run, work / "best.acc", Wspecifier(work / "noise.ark"))
        write_bytes(work / "final.mdl", encode_model(run.runner.model.transitions, run.runner.model.acoustic))
        model, step, history = run.runner.model, 1.0, [best]
        log(f"Iteration 0: log-likelihood {best:.4f} per frame")
        for iteration in range(1, iterations + 1):
            update(model, work / "best.acc", work / "next.mdl", step)
            proposed = replace(inputs, model=work / "next.mdl", noise=f"ark:{work / 'noise.ark'}", mfcc_config=options)
            run = CorpusRun(proposed, config, Goal.TRAINING, corpus, Runner, quiet=True)
            found = accumulate(run, work / "next.acc", Wspecifier(work / "next.ark"))
            if found >= best:
                model, best = run.runner.model, found
                for new, old in (("next.mdl", "final.mdl"), ("next.acc", "best.acc"), ("next.ark", "noise.ark")):
                    (work / new).replace(work / old)
                log(f"Iteration {iteration}: log-likelihood {best:.4f} per frame")
            else:
                step /= 2
                log(f"Iteration {iteration}: the step was too long, so the model stays and the next is {step:g}")
            history.append(best)
        write_bytes(work / "likelihoods.txt", "".join(f"{n} {value:.6f}\n" for n, value in enumerate(history)).encode())
        write_bytes(work / "config.yaml", dump_config(run.runner.config))
        for name in ("best.acc", "next.mdl", "next.acc", "next.ark"):
            (work / name).unlink(missing_ok=True)


def _frames(front_end: FrontEnd, _: str, item: Item) -> list[Tensor]:
    statics = check_statics(item.features(front_end.spec), front_end)
    return [block for _, block in Utterance(statics, front_end).blocks()]


def train_ubm(
    corpus: Corpus, mfcc_config: Path | None, out: Path, count: int, iterations: int, device: str, overwrite: bool
) -> None:
    """A full-covariance UBM over raw statics with deltas, in a model directory of its own."""
    if (out / "final.mdl").exists():
        raise JudError(f"{out} holds a model, whose cmvn_opts would be replaced. Choose another folder")
    check_writable(out / "final.ubm", with_folders=True)
    known = {"cmvn_opts": b"--norm-means=false\n"}
    (output := OutputDir(out, "train-ubm", ["final.ubm"], overwrite=overwrite, known=known)).check()
    spec, reservoir = read_feature_spec(find_feature_config(mfcc_config, corpus.directory)), Reservoir()
    read = partial(_frames, FrontEnd(spec).to(select_device(device), torch.float32))
    for _, blocks in Sweep("utterances", corpus.name, len(corpus.items)).run(read, corpus.items.items()):
        for features in blocks:
            reservoir.add(features)
    mixture = fit_mixture(reservoir.frames(), count, True, iterations)
    with output.writing() as draft:
        write_bytes(draft / "final.ubm", encode_model(None, mixture))
