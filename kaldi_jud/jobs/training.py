"""Adaptive training over a data directory: accumulate, sum, update, and the loop around them."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from kaldi_jud.config import Config
from kaldi_jud.config_file import dump_config
from kaldi_jud.errors import JudError, UtteranceError, log
from kaldi_jud.jobs.input_files import check_outputs
from kaldi_jud.jobs.inputs import Inputs, OpenedInputs
from kaldi_jud.jobs.output_dir import OutputDir
from kaldi_jud.jobs.sweep import Sweep
from kaldi_jud.kaldi.containers import Container, write_container
from kaldi_jud.kaldi.data_dir import Item
from kaldi_jud.kaldi.model_dir import COMPANIONS, companions, locate_model, model_files_read
from kaldi_jud.kaldi.model_files import encode_model
from kaldi_jud.kaldi.statistics_files import check_signature, signature
from kaldi_jud.kaldi.streams import Name, check_writable, write_bytes
from kaldi_jud.kaldi.table_writer import Wspecifier, write_table
from kaldi_jud.models import Model
from kaldi_jud.plan.request import Goal
from kaldi_jud.training import adaptive

_KIND = "KaldiJudAccs"
_COMMAND = "acc-adaptive"


def _accumulate(opened: OpenedInputs, name: str, items: list[Item]) -> tuple[np.ndarray, list[dict[str, Any]]]:
    noise, parts = adaptive.accumulate(opened.schedule, speaker := opened.speaker(name, items))
    for notes in speaker.notes:
        if notes.problem is not None:
            log(f"Skipping {notes.keys[0]}: {notes.problem}", "WARNING")
    arrays = [{name: [tensor.cpu().numpy() for tensor in pair] for name, pair in part.items()} for part in parts]
    if not all(np.isfinite(values).all() for part in arrays for _, values in part.values()):
        raise UtteranceError("its statistics are not finite. Check the features")
    return noise.to_vector(), arrays


def accumulate(opened: OpenedInputs, out: Name, noise_out: str | Wspecifier) -> float:
    """Writes the sums and the new noise models. Gives the log-likelihood per frame under the old ones."""
    config, corpus = opened.config, opened.corpus
    check_writable(out)
    groups, sums = corpus.groups(config.noise_per), adaptive.empty_sums(opened.model.acoustic)
    sweep = Sweep("noise models", corpus.name, len(groups), config.nj, config.device)
    with write_table(noise_out) as writer:
        for key, (noise, parts) in sweep.run(partial(_accumulate, opened), groups.items()):
            writer.write(key, noise)
            for part in parts:
                for name, (rows, values) in part.items():
                    sums[name].index_add_(0, torch.from_numpy(rows), torch.from_numpy(values).double())
        write_container(out, _KIND, {"signature": signature(opened.model), **sums})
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
    sums = {name: file.get(name, *empty.shape) for name, empty in adaptive.empty_sums(model.acoustic).items()}
    write_bytes(out, encode_model(model.transitions, adaptive.update(model, sums, step).acoustic))


def model_output(out: Path, inputs: Sequence[Name], overwrite: bool) -> OutputDir:
    """Another model's files would be read with this one, so they cannot stay."""
    names = (*COMPANIONS, "final.mdl", "final.alimdl", "likelihoods.txt", "noise.ark", "config.yaml")
    return OutputDir(out, "train-adaptive", names, (), inputs, overwrite)


def train(inputs: Inputs, config: Config, data_dir: Path, out: Path, iterations: int) -> None:
    """Each iteration proposes a model and measures it. A proposal that lowers the likelihood is dropped,
    and the next takes half the step: refreshing the class model can undo what a Newton step gained."""
    opened = OpenedInputs(inputs, config, Goal.TRAINING, data_dir)
    source, options = locate_model(inputs.model)[1], opened.model.feature_config
    if source is not None and source.resolve() == out.resolve():
        raise JudError(f"{out} holds the model that training starts from. Choose another folder")
    with model_output(out, list(opened.files()), inputs.overwrite).writing() as work:
        for path in companions(source):
            shutil.copyfile(path, work / path.name)
        best = accumulate(opened, work / "best.acc", Wspecifier(work / "noise.ark"))
        write_bytes(work / "final.mdl", encode_model(opened.model.transitions, opened.model.acoustic))
        model, step, history = opened.model, 1.0, [best]
        log(f"Iteration 0: log-likelihood {best:.4f} per frame")
        for iteration in range(1, iterations + 1):
            update(model, work / "best.acc", work / "next.mdl", step)
            opened = OpenedInputs(
                replace(inputs, model=work / "next.mdl", noise=f"ark:{work / 'noise.ark'}", mfcc_config=options),
                config,
                Goal.TRAINING,
                data_dir,
                quiet=True,
            )
            found = accumulate(opened, work / "next.acc", Wspecifier(work / "next.ark"))
            if found >= best:
                model, best = opened.model, found
                for new, old in (("next.mdl", "final.mdl"), ("next.acc", "best.acc"), ("next.ark", "noise.ark")):
                    (work / new).replace(work / old)
                log(f"Iteration {iteration}: log-likelihood {best:.4f} per frame")
            else:
                step /= 2
                log(f"Iteration {iteration}: the step was too long, so the model stays and the next is {step:g}")
            history.append(best)
        write_bytes(work / "likelihoods.txt", "".join(f"{n} {value:.6f}\n" for n, value in enumerate(history)).encode())
        write_bytes(work / "config.yaml", dump_config(opened.config))
        for name in ("best.acc", "next.mdl", "next.acc", "next.ark"):
            (work / name).unlink(missing_ok=True)
