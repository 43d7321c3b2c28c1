"""Plots: error rate and covariance trace against α, and one utterance with its noise model."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from kaldi_jud.config import Config
from kaldi_jud.errors import JudError
from kaldi_jud.jobs.decode_dir import read_sources
from kaldi_jud.jobs.inputs import Inputs, OpenedInputs
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.streams import write_bytes
from kaldi_jud.methods import METHODS
from kaldi_jud.models.gaussians import as_diagonal
from kaldi_jud.plan.request import Goal
from kaldi_jud.reporting.results import EVERYTHING, Result, data_of
from kaldi_jud.utterance import check_statics

_TRACE_UTTERANCES = 100
_DECIBELS = 10 / np.log(10)


def new_figure(width: float, height: float) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise JudError("plots need matplotlib. Install it: pip install matplotlib") from None
    return Figure((width, height), dpi=130, layout="constrained")


def save_figure(figure: Any, path: Path) -> None:
    kind = path.suffix[1:].lower()
    if kind not in ("png", "pdf", "svg"):
        raise JudError(f"{path}: a plot's name must end in .png, .pdf or .svg")
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind)
    write_bytes(path, buffer.getvalue())


def _config(result: Result) -> Config:
    if result.config is None:
        raise JudError(f"{result.directory} has no config.yaml. Plot directories that kaldi-jud decode made")
    return result.config


def _opened(result: Result) -> OpenedInputs:
    config, sources = _config(result), read_sources(result.directory)
    if "model" not in sources:
        raise JudError(f"{result.directory} does not name its model. Decode with a model that is a file")
    noise = f"ark:{result.directory / 'noise.ark'}"
    return OpenedInputs(
        Inputs(sources["model"], sources.get("mfcc_config"), noise=noise, stats=sources.get("stats")),
        config,
        Goal.INSPECTION,
    )


def mean_trace(result: Result) -> float:
    """tr(Σ + Σb), averaged over the Gaussians and over utterances spread through the directory."""
    opened = _opened(result)
    assert opened.noise is not None
    clean, keys = opened.pipeline.clean, list(opened.noise.entries)
    traces = []
    for index in np.unique(np.linspace(0, len(keys) - 1, _TRACE_UTTERANCES).astype(int)):
        parts = clean.class_transforms(clean.joint(opened.stored_noise(keys[index]))).to_feature_space()
        dim = clean.classes.gaussians.dim
        bias = (parts[:, 2] if parts.shape[2] == dim else as_diagonal(parts[..., dim + 1 :])).sum(1)
        members = clean.classes.members
        traces.append(
            float(as_diagonal(clean.acoustic.cov).sum(1).mean() + (bias if members is None else bias[members]).mean())
        )
    return float(np.mean(traces))


def _against_alpha(results: list[Result], value: Callable[[Result], float], label: str, log: bool, path: Path) -> None:
    figure = new_figure(6, 4)
    curves: dict[str, dict[float, float]] = {}
    for result in results:
        config = _config(result)
        if config.method in METHODS and not METHODS[config.method].predictor:
            continue
        curve = curves.setdefault(f"JUD-{config.method.upper()}", {})
        if config.alpha in curve:
            raise JudError(f"{result.directory} repeats another's method and α. Plot one directory for each pair")
        curve[config.alpha] = value(result)
    if not curves:
        raise JudError("none of the directories is compensated, so there is no α to plot against")
    axes = figure.subplots()
    for (name, curve), marker in zip(curves.items(), "os^vD<>", strict=False):
        axes.plot(*zip(*sorted(curve.items()), strict=True), marker=marker, label=name)
    axes.set(xlabel="phase factor α", ylabel=label, yscale="log" if log else "linear")
    axes.grid(alpha=0.3)
    axes.legend()
    save_figure(figure, path)


def plot_wer(results: list[Result], path: Path) -> None:
    _against_alpha(results, lambda result: result.rates[EVERYTHING].wer, "WER (%)", False, path)


def plot_trace(results: list[Result], path: Path) -> None:
    _against_alpha(results, mean_trace, "mean trace of Σ + Σb", True, path)


def plot_utterance(result: Result, data_dir: Path | None, key: str, path: Path) -> None:
    """The mel spectrogram that the features hold, and the estimated noise and channel."""
    figure = new_figure(11, 3.8)
    opened = _opened(result)
    front_end, noise = opened.pipeline.front_end, opened.stored_noise(key)
    statics = check_statics(Corpus(data_of(result.directory, data_dir)).index().find(key), front_end)
    bins = front_end.spec.num_mel_bins

    def decibels(log_powers: torch.Tensor) -> np.ndarray:
        return _DECIBELS * log_powers[..., :bins].cpu().numpy()

    spectrogram, level = (decibels(front_end.space.log_powers(values)) for values in (statics, noise.mean))
    spread = decibels((front_end.space.inverse.square() @ noise.variances[0]).sqrt())
    channel = decibels(front_end.space.log_powers(noise.channel) - front_end.space.log_powers(0 * noise.channel))
    left, middle, right = figure.subplots(1, 3, sharey=True, width_ratios=(3, 1.3, 1))
    image = left.imshow(spectrogram.T, origin="lower", aspect="auto", cmap="magma", interpolation="nearest")
    left.set(xlabel="frame", ylabel="mel bin")
    left.set_title(key, parse_math=False)
    figure.colorbar(image, ax=left, label="dB")
    rows = np.arange(bins)
    middle.plot(spectrogram.mean(0), rows, color="grey", linestyle="--", label="all frames")
    middle.plot(level, rows, label="noise ± 1 s.d.")
    middle.fill_betweenx(rows, level - spread, level + spread, alpha=0.25)
    middle.set(title="estimated noise", xlabel="dB")
    middle.legend(fontsize="small")
    right.axvline(0, color="grey", linewidth=0.8)
    right.plot(channel, rows, color="tab:orange")
    right.set(title="estimated channel", xlabel="dB")
    save_figure(figure, path)
