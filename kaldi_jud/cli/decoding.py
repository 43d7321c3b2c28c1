"""Commands that read features."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from kaldi_jud.cli.options import PATH, config_options, input_options, take_config
from kaldi_jud.config import Config
from kaldi_jud.errors import JudError

_TABLE_INPUTS = ("graph", "ali", "post", "noise", "noise-feats", "utt2spk", "mfcc-config", "stats", "spk-vecs")


def _config_for_given_noise(options: dict[str, Any]) -> Config:
    """A preset's `updates` does not apply to --noise, so one preset serves est-noise and what follows it."""
    keep = options["noise"] is not None and options["updates"] is None
    config = take_config(options)
    return replace(config, updates=0) if keep else config


@click.command()
@click.argument("graph_dir", type=PATH)
@click.argument("data_dir", type=PATH)
@click.argument("decode_dir", type=PATH)
@click.option("--model", metavar="MODEL", help="A model directory or file.  [DECODE_DIR's parent]")
@input_options("noise", "noise-feats", "mfcc-config", "stats", "spk-vecs")
@config_options
def decode(graph_dir: Path, data_dir: Path, decode_dir: Path, model: str | None, **options: Any) -> None:
    """Estimate the noise, compensate, decode and score.

    Writes hyp.txt, noise.ark, config.yaml and, if DATA_DIR has a text, wer.json. A killed run resumes.
    """
    config = take_config(options)
    from kaldi_jud.jobs.decode import decode as run
    from kaldi_jud.jobs.engine import Inputs

    parent = Path(os.path.normpath(decode_dir / ".."))
    result = run(Inputs(model or parent, graph=graph_dir, **options), config, data_dir, decode_dir)
    if result is not None:
        names = ("errors", "words", "substitutions", "deletions", "insertions", "utterances", "failed")
        click.echo("  ".join([" WER %", *names]))
        click.echo("  ".join([f"{result['wer']:6.2f}", *(f"{result[name]:{len(name)}}" for name in names)]))


@click.command("est-noise")
@click.argument("model")
@click.argument("feats")
@click.argument("out", metavar="NOISE")
@input_options(*_TABLE_INPUTS)
@config_options
def est_noise(model: str, feats: str, out: str, utt2spk: str | None, **options: Any) -> None:
    """Estimate noise models.

    Without --graph, --ali or --post, the UBM or class model supervises. --updates 0 gives the first guess.
    """
    config = take_config(options)
    if config.track:
        raise JudError(
            "a noise table holds one model for an utterance. Use --track with decode, compute-likes or enhance"
        )
    # Adaptation comes later, in the command that is given these noise models.
    config = replace(config, adapt="none", method="none" if config.method == "noisy-model" else config.method)
    from kaldi_jud.jobs.engine import Engine, Inputs
    from kaldi_jud.jobs.estimate import write_noise
    from kaldi_jud.kaldi.data_dir import Corpus
    from kaldi_jud.kaldi.table_writer import Wspecifier

    corpus, table = Corpus(feats, utt2spk), Wspecifier.parse(out)
    write_noise(Engine(Inputs(model, **options), config, corpus.directory), corpus, table)


@click.command("compute-likes")
@click.argument("model")
@click.argument("feats")
@click.argument("likes")
@click.option("--transforms", metavar="RSPECIFIER", help="JUD transforms from compute-transforms, in place of --noise.")
@input_options(*_TABLE_INPUTS)
@config_options
def compute_likes(
    model: str, feats: str, likes: str, transforms: str | None, utt2spk: str | None, **options: Any
) -> None:
    """Write log-likelihoods for latgen-faster-mapped.

    They are frames × pdfs, unscaled. Noise models from --noise are used as they are, unless the command
    line has --updates too. Without --noise they are estimated as in est-noise.
    """
    config = _config_for_given_noise(options)
    from kaldi_jud.jobs.engine import Engine, Inputs
    from kaldi_jud.jobs.estimate import write_likelihoods
    from kaldi_jud.kaldi.data_dir import Corpus
    from kaldi_jud.kaldi.table_writer import Wspecifier
    from kaldi_jud.kaldi.transform_files import open_transforms

    corpus, table, given = Corpus(feats, utt2spk), Wspecifier.parse(likes), None
    if transforms is not None:
        if options["noise"] is not None or config.method == "none" or config.adapts or config.track:
            raise JudError(
                "--transforms already say how to compensate. Leave out --noise, --adapt, --track and --method"
            )
        given, classes = open_transforms(transforms)
        config = replace(config, updates=0, classes=classes if config.classes == "auto" else config.classes)
    write_likelihoods(Engine(Inputs(model, **options), config, corpus.directory), corpus, table, given)


@click.command()
@click.argument("model")
@click.argument("feats")
@click.argument("out")
@click.option("--variances", metavar="WSPECIFIER", help="Also write each estimate's posterior variance.")
@input_options(*_TABLE_INPUTS)
@config_options
def enhance(model: str, feats: str, out: str, variances: str | None, utt2spk: str | None, **options: Any) -> None:
    """Estimate the clean static features, for any recogniser.

    MODEL can be a UBM from train-ubm. The noise is given or estimated as in compute-likes.
    """
    config = _config_for_given_noise(options)
    from kaldi_jud.jobs.engine import Engine, Inputs
    from kaldi_jud.jobs.enhance import write_enhanced
    from kaldi_jud.kaldi.data_dir import Corpus
    from kaldi_jud.kaldi.table_writer import Wspecifier

    corpus, tables = Corpus(feats, utt2spk), [Wspecifier.parse(name) for name in (out, variances) if name is not None]
    config = replace(config, method="vts") if config.method == "auto" else config
    # This shape is for the noise estimate, where diagonal Gaussians are much faster. The estimator itself is full.
    config = replace(config, covariance="diag") if config.covariance == "auto" else config
    write_enhanced(Engine(Inputs(model, **options), config, corpus.directory), corpus, tables)


COMMANDS = [decode, est_noise, compute_likes, enhance]
