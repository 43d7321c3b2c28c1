"""Plots: error rate and covariance trace against α, and one utterance with its noise model."""

import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from kaldi_jud.alignment.spans import Span
from kaldi_jud.config import Config
from kaldi_jud.corpus.record import Item
from kaldi_jud.corpus.sources import read_corpus
from kaldi_jud.errors import JudError
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.formats.sources import read_sources
from kaldi_jud.formats.streams import write_bytes
from kaldi_jud.methods import METHODS
from kaldi_jud.models.gaussians import as_diagonal
from kaldi_jud.models.noise import NoiseModel, check_noise
from kaldi_jud.models.utterance import check_statics
from kaldi_jud.reporting.results import OVERALL, Result, data_of
from kaldi_jud.run.inputs import Inputs, SideTables, open_runner
from kaldi_jud.run.plan.request import Goal
from kaldi_jud.run.runner import Runner

_TRACE_UTTERANCES = 100
_LINE_SECONDS, _MOST_LINES, _WIDEST = 7, 20, 30  # the last in inches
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


def _reopened(result: Result) -> SideTables[Runner]:
    config, sources = _config(result), read_sources(result.directory)
    if "model" not in sources:
        raise JudError(f"{result.directory} does not name its model. Decode with a model that is a file")
    noise = f"ark:{result.directory / 'noise.ark'}"
    inputs = Inputs(sources["model"], sources.get("mfcc_config"), noise=noise, stats=sources.get("stats"))
    return open_runner(inputs, config, Goal.INSPECTION, None, Runner, quiet=True)


def mean_trace(result: Result) -> float:
    """tr(Σ + Σb), averaged over the Gaussians and over utterances spread through the directory."""
    tables = _reopened(result)
    assert tables.noise is not None
    clean, keys = tables.runner.recogniser.clean, list(tables.noise.entries)
    traces = []
    for index in np.unique(np.linspace(0, len(keys) - 1, _TRACE_UTTERANCES).astype(int)):
        parts = clean.class_transforms(clean.joint(tables.stored_noise(keys[index]))).to_feature_space()
        dim = clean.classes.gaussians.dim
        bias = (parts[:, 2] if parts.shape[2] == dim else as_diagonal(parts[..., dim + 1 :])).sum(1)
        members = clean.classes.members
        biases = bias if members is None else bias[members]
        traces.append(float(as_diagonal(clean.acoustic.cov).sum(1).mean() + biases.mean()))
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
    _against_alpha(results, lambda result: result.rates[OVERALL].wer, "WER (%)", False, path)


def plot_trace(results: list[Result], path: Path) -> None:
    _against_alpha(results, mean_trace, "mean trace of Σ + Σb", True, path)


def plot_utterance(result: Result, data_dir: Path | None, key: str, path: Path) -> None:
    tables, item = _reopened(result), read_corpus(data_of(result.directory, data_dir)).find(key)
    draw_utterance(item, tables.runner.recogniser.front_end, tables.stored_noise(key), [], path)


def _draw_line(axes: Any, spectrogram: np.ndarray, frames: range, words: list[Span], spec: FeatureSpec) -> Any:
    """Gives the image. Every line has the same colours."""
    seconds, bins, limits = spec.seconds, spec.num_mel_bins, {"vmin": spectrogram.min(), "vmax": spectrogram.max()}
    extent = (seconds(frames.start + 1) - spec.frame_shift / 1000, seconds(frames.stop), -0.5, bins - 0.5)
    style = {"origin": "lower", "aspect": "auto", "cmap": "magma", "interpolation": "nearest"}
    image = axes.imshow(spectrogram[frames].T, extent=extent, **style, **limits)
    ticks = np.linspace(0, bins - 1, 5).round().astype(int)
    axes.set(ylabel="Hz", yticks=ticks, yticklabels=[f"{round(hertz, -1):.0f}" for hertz in spec.mel_centres()[ticks]])
    edges = [seconds(word.start) for word in words[1:] if int(word.start) in frames]
    axes.vlines(edges, *extent[2:], color="white", linewidth=0.7)
    for word in (word for word in words if int(word.start + word.stop) // 2 in frames):
        place = seconds((word.start + word.stop) / 2), bins - 0.3
        axes.text(*place, word.label, rotation=60, rotation_mode="anchor", fontsize="small", parse_math=False)
    return image


def draw_utterance(item: Item, front_end: FrontEnd, noise: NoiseModel, words: list[Span], path: Path) -> None:
    """The mel spectrogram that the features hold, with any `words`, and the estimated noise and channel.

    A long one is wrapped over several lines.
    """
    statics, noise = check_statics(item.features(front_end.spec), front_end), check_noise(noise, front_end)
    spec, bins, end = front_end.spec, front_end.spec.num_mel_bins, front_end.spec.seconds(len(statics))
    lines = min(math.ceil(end / _LINE_SECONDS), _MOST_LINES)
    width = min(max(2 * end / lines, 6), _WIDEST)
    figure = new_figure(width + 5, 1.6 + 2.6 * lines)

    def decibels(log_powers: torch.Tensor) -> np.ndarray:
        return _DECIBELS * log_powers[..., :bins].cpu().numpy()

    spectrogram, level = (decibels(front_end.space.log_powers(values)) for values in (statics, noise.mean))
    spread = decibels((front_end.space.inverse.square() @ noise.variances[0]).sqrt())
    channel = decibels(front_end.space.log_powers(noise.channel) - front_end.space.log_powers(0 * noise.channel))
    grid = figure.subplots(lines, 3, sharey=True, squeeze=False, width_ratios=(width, 2.5, 2))
    for left, frames in zip(grid[:, 0], np.array_split(np.arange(len(statics)), lines), strict=True):
        image = _draw_line(left, spectrogram, range(frames[0], frames[-1] + 1), words, spec)
    for unused in grid[1:, 1:].flat:
        unused.remove()
    left.set_xlabel("seconds")
    figure.suptitle(item.key, parse_math=False)
    left, middle, right = grid[0]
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
