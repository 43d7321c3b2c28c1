"""How far each method's Gaussians are from those that single-pass retraining gives."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_jud.config import Config
from kaldi_jud.errors import JudError
from kaldi_jud.formats.tabular import layout
from kaldi_jud.methods import METHODS
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.reporting.plots import new_figure, save_figure
from kaldi_jud.run.inputs import Inputs, SideTables, open_runner
from kaldi_jud.run.plan.request import Goal
from kaldi_jud.run.runner import Runner


def marginal_divergence(ideal: Gaussians, other: Gaussians, weights: np.ndarray) -> np.ndarray:
    """(D,): KL(ideal ‖ other) in each coefficient, averaged over the Gaussians with `weights` (M,)."""
    ideal, other = ideal.diagonal(), other.diagonal()
    ratio = ideal.cov / other.cov
    each = 0.5 * (ratio - ratio.log() - 1 + (ideal.mean - other.mean) ** 2 / other.cov)
    return weights @ each.cpu().numpy() / weights.sum()


def compare(inputs: Inputs, config: Config, key: str | None, methods: list[str]) -> dict[str, np.ndarray]:
    """Each method's divergences under the noise model `key`. For an SGMM they are those of its UBM."""

    def opened(**settings: Any) -> SideTables[Runner]:
        return open_runner(inputs, replace(config, **settings), Goal.INSPECTION, None, Runner)

    ideal = opened(method="stereo", classes="auto", random_phase=False)
    assert ideal.noise is not None
    if key is None and len(ideal.noise.entries) != 1:
        raise JudError(f"{ideal.noise.name} holds {len(ideal.noise.entries)} noise models. Choose one with --key")
    chosen = key or next(iter(ideal.noise.entries))

    def gaussians(tables: SideTables[Runner]) -> Gaussians:
        models = tables.runner.recogniser.models
        return models.compensated(models.clean, tables.stored_noise(chosen)).mixture.gaussians

    target, weights = gaussians(ideal), ideal.runner.recogniser.model.gaussian_counts().cpu().numpy()
    divergences, sampling = {}, [name for name, method in METHODS.items() if method.samples]
    for method in methods:
        found = gaussians(opened(method=method, random_phase=config.random_phase and method in sampling))
        divergences[method] = marginal_divergence(target, found, weights)
    return divergences


def format_divergences(divergences: dict[str, np.ndarray], style: str) -> str:
    columns = np.stack(list(divergences.values()), 1)
    rows = [*((str(number), row) for number, row in enumerate(columns)), ("mean", columns.mean(0))]
    return layout([["coefficient", *divergences], *([name, *(f"{v:.4f}" for v in row)] for name, row in rows)], style)


def plot_divergences(divergences: dict[str, np.ndarray], path: Path) -> None:
    figure = new_figure(8, 4)
    axes = figure.subplots()
    for method, values in divergences.items():
        axes.plot(values, marker=".", label=method)
    axes.set(xlabel="coefficient", ylabel="KL divergence from single-pass retraining", yscale="log")
    axes.grid(alpha=0.3)
    axes.legend()
    save_figure(figure, path)
