"""Commands that learn from training data."""

import os
from pathlib import Path
from typing import Any

import click

from kaldi_jud.cli.completion import paths
from kaldi_jud.cli.help import Command
from kaldi_jud.cli.options import PATH, command, open_inputs, take_config
from kaldi_jud.cli.topics import COMPENSATION, ESTIMATION, MACHINE, without
from kaldi_jud.plan.request import Goal

_TRAINING = (*COMPENSATION, *without(ESTIMATION, "noise-method track"), "gselect", *MACHINE)


@command(
    "MODEL DATA_DIR",
    "mfcc-config",
    "spk-vecs",
    settings=("gselect", *MACHINE),
    usual="stereo mfcc-config nj",
    examples=["exp/tri1 data/train exp/tri1_ali clean.stats"],
)
@click.argument("files", metavar="[ALI] OUT", nargs=-1, required=True, shell_complete=paths)
@click.option("--stereo", type=PATH, metavar="DATA_DIR", help="A noisy copy, frame for frame, for stereo methods.")
def acc_stats(data_dir: Path, files: tuple[str, ...], stereo: Path | None, **options: Any) -> None:
    """Collect the clean-speech statistics that --stats takes.

    DATA_DIR is clean speech, such as the model's training data. ALI is an rspecifier of its alignments, or a folder
    with ali.*.gz. Without it, each frame goes to its best pdf.
    """
    from kaldi_jud.jobs.statistics import accumulate_statistics

    if len(files) > 2 or os.path.isdir(files[-1]) or files[-1].startswith(("ark:", "ark,", "scp:")):
        raise click.UsageError("give MODEL, DATA_DIR, any alignments, and last the file to write")
    options["ali"], out = files[0] if len(files) == 2 else None, files[-1]
    goal = Goal.STATISTICS if stereo is None else Goal.STEREO_STATISTICS
    accumulate_statistics(open_inputs(goal, data_dir, options, out), stereo, out)


@command(
    "MODEL DATA_DIR ALI OUT_DIR",
    "noise",
    "mfcc-config",
    "overwrite",
    settings=_TRAINING,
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
    from kaldi_jud.jobs.inputs import Inputs
    from kaldi_jud.jobs.training import train

    train(Inputs(model, ali=ali, **options), config, data_dir, out_dir, iterations)


@command(
    "MODEL DATA_DIR ALI ACCS NOISE_OUT",
    "noise",
    "mfcc-config",
    settings=_TRAINING,
    usual="noise noise-per mfcc-config config nj",
    examples=["0.mdl data/part1 exp/tri1_multi_ali 1.acc ark:noise.1.ark"],
)
def acc_adaptive(data_dir: Path, accs: str, noise_out: str, **options: Any) -> None:
    """Collect statistics for one iteration of adaptive training, and update the noise models.

    train_jat.sh runs this, sum-adaptive and est-adaptive, to spread train-adaptive over a cluster.
    """
    from kaldi_jud.jobs.training import accumulate

    accumulate(open_inputs(Goal.TRAINING, data_dir, options, accs, noise_out), accs, noise_out)


@click.command("sum-adaptive", Command, examples=["all.acc 1.acc 2.acc"])
@click.argument("out", shell_complete=paths)
@click.argument("accs", type=PATH, nargs=-1, required=True)
def sum_adaptive(out: str, accs: tuple[Path, ...]) -> None:
    """Add up the statistics of acc-adaptive, and print their log-likelihood per frame."""
    from kaldi_jud.jobs.training import sum_files

    click.echo(f"{sum_files(out, accs):.6f}")


@command("MODEL ACCS OUT", "mfcc-config", settings=(), usual="step-size mfcc-config", examples=["0.mdl all.acc 1.mdl"])
@click.option(
    "--step-size",
    type=click.FloatRange(0, 1),
    metavar="X",
    default=1.0,
    help="The share of the Newton step to take, from 0 to 1.  [1]",
)
def est_adaptive(model: str, accs: str, out: str, step_size: float, mfcc_config: Path | None, **options: Any) -> None:
    """Update a model from the statistics of sum-adaptive."""
    take_config(options)
    from kaldi_jud.jobs.training import update
    from kaldi_jud.kaldi.model_dir import load_model

    update(load_model(model, mfcc_config), Path(accs), out, step_size)


@command(
    "FEATS OUT_DIR",
    "mfcc-config",
    "overwrite",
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
    from kaldi_jud.jobs.enhance import train_ubm as run
    from kaldi_jud.kaldi.data_dir import Corpus

    corpus = Corpus(feats)
    run(corpus, mfcc_config, out_dir, gaussians, iterations, config.device, options["overwrite"])


COMMANDS = [train_ubm, acc_stats, train_adaptive, acc_adaptive, sum_adaptive, est_adaptive]
