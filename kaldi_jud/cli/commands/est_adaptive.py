from pathlib import Path

import click

from kaldi_jud.cli.options import command


@command("MODEL ACCS OUT", "mfcc-config", settings=(), usual="step-size mfcc-config", examples=["0.mdl all.acc 1.mdl"])
@click.option(
    "--step-size",
    type=click.FloatRange(0, 1),
    metavar="X",
    default=1.0,
    help="The share of the Newton step to take, from 0 to 1.  [1]",
)
def est_adaptive(model: str, accs: str, out: str, step_size: float, mfcc_config: Path | None) -> None:
    """Update a model from the statistics of sum-adaptive."""
    from kaldi_jud.formats.kaldi.model_dir import load_model
    from kaldi_jud.output.trained_models import update

    update(load_model(model, mfcc_config), Path(accs), out, step_size)
