"""Commands that learn from training data."""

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
    config = replace(take_config(options), method="none", noise_per="utterance")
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


COMMANDS = [acc_stats]
