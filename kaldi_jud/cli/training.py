"""Commands that learn from training data."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from kaldi_jud.cli.options import PATH, config_options, input_options, take_config


@click.command("acc-stats")
@click.argument("model")
@click.argument("data_dir", type=PATH)
@click.argument("ali")
@click.argument("out")
@click.option("--stereo", type=PATH, metavar="DATA_DIR", help="A noisy copy, frame for frame, for stereo methods.")
@input_options("mfcc-config", "spk-vecs")
@config_options
def acc_stats(model: str, data_dir: Path, ali: str, out: str, stereo: Path | None, **options: Any) -> None:
    """Collect the clean-speech statistics that --stats takes.

    DATA_DIR is the model's training data. ALI is an rspecifier of its alignments, or a folder with ali.*.gz.
    """
    config = replace(take_config(options), method="none", noise_per="utterance", adapt="none", track=0)
    from kaldi_jud.jobs.engine import Engine, Inputs
    from kaldi_jud.jobs.statistics import accumulate_statistics
    from kaldi_jud.kaldi.data_dir import Corpus

    corpus = Corpus.from_directory(data_dir)
    accumulate_statistics(
        Engine(Inputs(model, ali=ali, **options), config, data_dir),
        corpus,
        None if stereo is None else Corpus.from_directory(stereo),
        out,
    )


@click.command("train-adaptive")
@click.argument("model")
@click.argument("data_dir", type=PATH)
@click.argument("ali")
@click.argument("out_dir", type=PATH)
@click.option("--iterations", type=click.IntRange(1), default=6, help="Updates of the canonical model.  [6]")
@input_options("noise", "mfcc-config")
@config_options
def train_adaptive(model: str, data_dir: Path, ali: str, out_dir: Path, iterations: int, **options: Any) -> None:
    """Train a canonical clean model on noisy data, by joint adaptive training.

    OUT_DIR becomes a model directory that works with MODEL's graph. ALI is as for acc-stats.
    """
    config = take_config(options)
    from kaldi_jud.jobs.engine import Inputs
    from kaldi_jud.jobs.training import train

    train(Inputs(model, ali=ali, **options), config, data_dir, out_dir, iterations)


@click.command("acc-adaptive")
@click.argument("model")
@click.argument("data_dir", type=PATH)
@click.argument("ali")
@click.argument("accs")
@click.argument("noise_out")
@input_options("noise", "mfcc-config")
@config_options
def acc_adaptive(model: str, data_dir: Path, ali: str, accs: str, noise_out: str, **options: Any) -> None:
    """Accumulate for one iteration of adaptive training, and update the noise models."""
    config = take_config(options)
    from kaldi_jud.jobs.engine import Engine, Inputs
    from kaldi_jud.jobs.training import accumulate, training_config
    from kaldi_jud.kaldi.data_dir import Corpus
    from kaldi_jud.kaldi.table_writer import Wspecifier

    corpus, table = Corpus.from_directory(data_dir), Wspecifier.parse(noise_out)
    accumulate(Engine(Inputs(model, ali=ali, **options), training_config(config), data_dir), corpus, accs, table)


@click.command("sum-adaptive")
@click.argument("out")
@click.argument("accs", type=PATH, nargs=-1, required=True)
def sum_adaptive(out: str, accs: tuple[Path, ...]) -> None:
    """Sum accumulators, and print their log-likelihood per frame."""
    from kaldi_jud.jobs.training import sum_files

    click.echo(f"{sum_files(out, accs):.6f}")


@click.command("est-adaptive")
@click.argument("model")
@click.argument("accs", type=PATH)
@click.argument("out")
@click.option(
    "--step-size", type=click.FloatRange(0, 1), default=1.0, help="The share of the Newton step to take.  [1]"
)
@input_options("mfcc-config")
@config_options
def est_adaptive(model: str, accs: Path, out: str, step_size: float, mfcc_config: Path | None, **options: Any) -> None:
    """Write the canonical model that summed accumulators lead to."""
    take_config(options)
    from kaldi_jud.jobs.training import update
    from kaldi_jud.kaldi.model_dir import load_model

    update(load_model(model, mfcc_config), accs, out, step_size)


@click.command("train-ubm")
@click.argument("feats")
@click.argument("out_dir", type=PATH)
@click.option("--gaussians", type=click.IntRange(1), default=128, help="Its size.  [128]")
@click.option("--iterations", type=click.IntRange(0), default=8, help="Rounds of EM.  [8]")
@input_options("mfcc-config")
@config_options
def train_ubm(
    feats: str, out_dir: Path, gaussians: int, iterations: int, mfcc_config: Path | None, **options: Any
) -> None:
    """Fit a UBM to clean features, for enhance.

    FEATS is an rspecifier or a data directory. OUT_DIR then serves as MODEL.
    """
    config = take_config(options)
    from kaldi_jud.jobs.enhance import train_ubm as run
    from kaldi_jud.kaldi.data_dir import Corpus

    corpus = Corpus.from_directory(Path(feats)) if os.path.isdir(feats) else Corpus(feats)
    run(corpus, mfcc_config, out_dir, gaussians, iterations, config.device)


COMMANDS = [acc_stats, train_adaptive, acc_adaptive, sum_adaptive, est_adaptive, train_ubm]
