from pathlib import Path
from typing import Any

import click

from kaldi_jud.cli.help import COMPENSATION, PREDICTIVE, without
from kaldi_jud.cli.options import FORMAT, PATH, command, take_config


@command(
    "MODEL NOISE",
    "stats noise-feats mfcc-config",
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
    from kaldi_jud.reporting import divergence
    from kaldi_jud.run.inputs import Inputs

    divergences = divergence.compare(Inputs(model, noise=noise, **options), config, key, methods.split(","))
    if plot:
        divergence.plot_divergences(divergences, plot)
    click.echo(divergence.format_divergences(divergences, style), nl=False)
