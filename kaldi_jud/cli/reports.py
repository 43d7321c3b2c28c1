"""Commands that compare finished work."""

from pathlib import Path
from typing import Any

import click

from kaldi_jud.cli.help import Command
from kaldi_jud.cli.options import PATH, command, take_config
from kaldi_jud.cli.topics import COMPENSATION, PREDICTIVE, without
from kaldi_jud.errors import log

FORMAT = click.option(
    "--format",
    "style",
    type=click.Choice(["text", "markdown", "csv"]),
    default="text",
    help="The table's form.  [text]",
)


@click.command(cls=Command, examples=["exp/tri3/decode_plain exp/tri3/decode_jud"])
@click.argument("directories", metavar="DECODE_DIR...", type=PATH, nargs=-1, required=True)
@FORMAT
@click.option("--data", type=PATH, metavar="DATA_DIR", help="The references.  [the data that was decoded]")
@click.option(
    "--ignore", multiple=True, metavar="WORD", help="A word not to score, beside <marks> and [marks]. Can be repeated."
)
@click.option("--seed", type=click.IntRange(0), metavar="N", default=0, help="The bootstrap's seed.  [0]")
@click.option("--plot-wer", type=PATH, metavar="FILE", help="Plot WER against α, a curve for each method.")
@click.option("--plot-trace", type=PATH, metavar="FILE", help="Plot the mean trace of Σ + Σb against α.")
@click.option(
    "--plot-utterance",
    type=(str, PATH),
    metavar="KEY FILE",
    help="Plot an utterance's mel spectrogram, with the first directory's noise and channel.",
)
def report(
    directories: tuple[Path, ...],
    style: str,
    data: Path | None,
    ignore: tuple[str, ...],
    seed: int,
    plot_wer: Path | None,
    plot_trace: Path | None,
    plot_utterance: tuple[str, Path] | None,
) -> None:
    """Tabulate and plot the word error rates of decodes, with 95% intervals.

    If the data has conditions, as Aurora 4 has, it gives the rate of each, and of their groups A to D.
    """
    from kaldi_jud.reporting.results import EVERYTHING, score_directory
    from kaldi_jud.reporting.tables import format_results

    results = [score_directory(directory, data, ignore, seed) for directory in directories]
    if len({result.rates[EVERYTHING].words for result in results}) > 1:
        log("These directories are scored on different numbers of words, so their rates may not compare", "WARNING")
    if plot_wer or plot_trace or plot_utterance:
        from kaldi_jud.reporting import plots

        if plot_wer:
            plots.plot_wer(results, plot_wer)
        if plot_trace:
            plots.plot_trace(results, plot_trace)
        if plot_utterance:
            plots.plot_utterance(results[0], data, *plot_utterance)
    click.echo(format_results(results, style), nl=False)


@command(
    "MODEL NOISE",
    "stats",
    "noise-feats",
    "mfcc-config",
    settings=(*without(COMPENSATION, "method"), *PREDICTIVE, "device", "fused"),
    usual="stats key methods style plot mfcc-config",
    examples=["--stats stereo.stats exp/tri1 ark:noise.ark"],
)
@click.option("--key", help="The entry of NOISE to use, if it has several.")
@click.option("--methods", default="none,vts,evts,edpmc", help="What to compare.  [none,vts,evts,edpmc]")
@FORMAT
@click.option("--plot", type=PATH, metavar="FILE", help="Plot the table too.")
def compare(
    model: str, noise: str, key: str | None, methods: str, plot: Path | None, style: str, **options: Any
) -> None:
    """Measure how far each method's model is from one that is retrained in the noise.

    The measure is the KL divergence in each coefficient, from single-pass retraining.
    --stats comes from acc-stats --stereo, and NOISE describes the noise of that stereo data.
    """
    config = take_config(options)
    from kaldi_jud.jobs.inputs import Inputs
    from kaldi_jud.reporting import divergence

    divergences = divergence.compare(Inputs(model, noise=noise, **options), config, key, methods.split(","))
    if plot:
        divergence.plot_divergences(divergences, plot)
    click.echo(divergence.format_divergences(divergences, style), nl=False)


COMMANDS = [report, compare]
