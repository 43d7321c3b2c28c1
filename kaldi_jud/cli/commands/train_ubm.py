from pathlib import Path
from typing import Any

import click

from kaldi_jud.cli.options import command, take_config


@command(
    "FEATS OUT_DIR",
    "mfcc-config overwrite",
    settings=("device",),
    usual="gaussians iterations mfcc-config overwrite",
    examples=["data/train exp/ubm"],
)
@click.option("--gaussians", type=click.IntRange(1), metavar="N", default=128, help="How many Gaussians it has.  [128]")
@click.option(
    "--iterations", type=click.IntRange(0), metavar="N", default=8, help="How many rounds of EM it gets.  [8]"
)
def train_ubm(
    feats: str, out_dir: Path, gaussians: int, iterations: int, mfcc_config: Path | None, **options: Any
) -> None:
    """Fit one Gaussian mixture (a UBM) to clean speech, for enhance.

    FEATS is an rspecifier or a data directory. OUT_DIR then serves as MODEL.
    """
    config = take_config(options)
    from kaldi_jud.corpus.sources import read_corpus
    from kaldi_jud.output.trained_models import train_ubm as run

    run(read_corpus(feats), mfcc_config, out_dir, gaussians, iterations, config.device, options["overwrite"])
