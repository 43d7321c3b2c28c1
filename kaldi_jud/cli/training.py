"""Commands that learn from training data."""

import os
from pathlib import Path
from typing import Any

import click

from kaldi_jud.cli.options import PATH, command, open_inputs, take_config
from kaldi_jud.plan.request import Goal


@command("MODEL DATA_DIR", "mfcc-config", "spk-vecs")
@click.argument("files", metavar="[ALI] OUT", nargs=-1, required=True)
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


@command("MODEL DATA_DIR ALI OUT_DIR", "noise", "mfcc-config", "overwrite")
@click.option("--iterations", type=click.IntRange(1), default=6, help="Updates of the canonical model.  [6]")
def train_adaptive(model: str, data_dir: Path, ali: str, out_dir: Path, iterations: int, **options: Any) -> None:
    """Train a canonical clean model on noisy data, by joint adaptive training.

    OUT_DIR becomes a model directory that works with MODEL's graph. ALI is as for acc-stats.
    """
    config = take_config(options)
    from kaldi_jud.jobs.inputs import Inputs
    from kaldi_jud.jobs.training import train

    train(Inputs(model, ali=ali, **options), config, data_dir, out_dir, iterations)


@command("MODEL DATA_DIR ALI ACCS NOISE_OUT", "noise", "mfcc-config")
def acc_adaptive(data_dir: Path, accs: str, noise_out: str, **options: Any) -> None:
    """Accumulate for one iteration of adaptive training, and update the noise models."""
    from kaldi_jud.jobs.training import accumulate

    accumulate(open_inputs(Goal.TRAINING, data_dir, options, accs, noise_out), accs, noise_out)


@click.command("sum-adaptive")
@click.argument("out")
@click.argument("accs", type=PATH, nargs=-1, required=True)
def sum_adaptive(out: str, accs: tuple[Path, ...]) -> None:
    """Sum accumulators, and print their log-likelihood per frame."""
    from kaldi_jud.jobs.training import sum_files

    click.echo(f"{sum_files(out, accs):.6f}")


@command("MODEL ACCS OUT", "mfcc-config")
@click.option(
    "--step-size", type=click.FloatRange(0, 1), default=1.0, help="The share of the Newton step to take.  [1]"
)
def est_adaptive(model: str, accs: str, out: str, step_size: float, mfcc_config: Path | None, **options: Any) -> None:
    """Write the canonical model that summed accumulators lead to."""
    take_config(options)
    from kaldi_jud.jobs.training import update
    from kaldi_jud.kaldi.model_dir import load_model

    update(load_model(model, mfcc_config), Path(accs), out, step_size)


@command("FEATS OUT_DIR", "mfcc-config", "overwrite")
@click.option("--gaussians", type=click.IntRange(1), default=128, help="Its size.  [128]")
@click.option("--iterations", type=click.IntRange(0), default=8, help="Rounds of EM.  [8]")
def train_ubm(
    feats: str, out_dir: Path, gaussians: int, iterations: int, mfcc_config: Path | None, **options: Any
) -> None:
    """Fit a UBM to clean features, for enhance.

    FEATS is an rspecifier or a data directory. OUT_DIR then serves as MODEL.
    """
    config = take_config(options)
    from kaldi_jud.jobs.enhance import train_ubm as run
    from kaldi_jud.kaldi.data_dir import Corpus

    corpus = Corpus(feats)
    run(corpus, mfcc_config, out_dir, gaussians, iterations, config.device, options["overwrite"])


COMMANDS = [acc_stats, train_adaptive, acc_adaptive, sum_adaptive, est_adaptive, train_ubm]
