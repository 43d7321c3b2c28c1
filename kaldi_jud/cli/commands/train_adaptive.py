from pathlib import Path
from typing import Any

import click

from kaldi_jud.cli.help import TRAINING
from kaldi_jud.cli.options import command, take_config


@command(
    "MODEL DATA_DIR ALI OUT_DIR",
    "noise mfcc-config overwrite",
    settings=TRAINING,
    usual="iterations noise-per mfcc-config config nj overwrite",
    examples=["exp/tri1_multi data/train_multi exp/tri1_multi_ali exp/tri1_jat"],
)
@click.option(
    "--iterations", type=click.IntRange(1), metavar="N", default=6, help="How many times the model is updated.  [6]"
)
def train_adaptive(model: str, data_dir: Path, ali: str, out_dir: Path, iterations: int, **options: Any) -> None:
    """Train a model of clean speech from noisy data, by joint adaptive training.

    OUT_DIR becomes a model directory that works with MODEL's graph. ALI is as for acc-stats.
    """
    config = take_config(options)
    from kaldi_jud.output.trained_models import train
    from kaldi_jud.run.inputs import Inputs

    train(Inputs(model, ali=ali, **options), config, data_dir, out_dir, iterations)
