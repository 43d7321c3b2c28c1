from pathlib import Path

import click

from kaldi_jud.cli.help import Command
from kaldi_jud.cli.options import FORMAT, PATH, input_options
from kaldi_jud.errors import log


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
@input_options("encoding")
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
    from kaldi_jud.reporting.results import OVERALL, format_results, score_directory

    results = [score_directory(directory, data, ignore, seed) for directory in directories]
    if len({result.rates[OVERALL].words for result in results}) > 1:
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
