"""Commands that read features."""

from pathlib import Path
from typing import Any

import click

from kaldi_jud import english
from kaldi_jud.cli.options import PATH, command, open_inputs, take_config
from kaldi_jud.plan.request import Goal

_TABLE_INPUTS = (
    "graph",
    "ali",
    "post",
    "noise",
    "noise-feats",
    "utt2spk",
    "mfcc-config",
    "stats",
    "spk-vecs",
    "transform-dir",
    "verbose",
)
_DIRECTORY_INPUTS = (
    "noise",
    "noise-feats",
    "mfcc-config",
    "stats",
    "spk-vecs",
    "transform-dir",
    "verbose",
    "overwrite",
)


@command(
    "GRAPH_DIR DATA_DIR DECODE_DIR",
    *_DIRECTORY_INPUTS,
    "denoised",
    "alignment-model",
    "adapt-model",
    "final-model",
    "part",
)
@click.option("--model", metavar="MODEL", help="A model directory, file or zip.  [in DECODE_DIR/.. or by the graph]")
@click.option("--lattices", type=bool, default=False, metavar="BOOL", help="Also write lat.1.gz, for Kaldi.  [false]")
def decode(
    graph_dir: Path, data_dir: Path, decode_dir: Path, model: str | None, lattices: bool, **options: Any
) -> None:
    """Estimate the noise, compensate, decode and score.

    DATA_DIR may also be a folder of audio, or one file. Writes hyp.txt, ctm, noise.ark, config.yaml and, if
    DATA_DIR has a text, wer.json. A killed run resumes.
    """
    config = take_config(options)
    from kaldi_jud.jobs.decode import decode as run
    from kaldi_jud.jobs.inputs import Inputs
    from kaldi_jud.kaldi.model_dir import find_model

    result = run(
        Inputs(model or find_model(graph_dir, decode_dir), graph=graph_dir, **options),
        config,
        data_dir,
        decode_dir,
        lattices,
    )
    if result is not None:
        names = ("errors", "words", "substitutions", "deletions", "insertions", "utterances", "failed")
        click.echo("  ".join([" WER %", *names]))
        click.echo("  ".join([f"{result['wer']:6.2f}", *(f"{result[name]:{len(name)}}" for name in names)]))


@command("", *_DIRECTORY_INPUTS, "utt2spk", "part")
@click.argument("paths", nargs=-1, type=PATH, metavar="[LANG] DATA OUT_DIR")
@click.option("--model", metavar="MODEL", help="A model directory, file or zip, with its tree.  [english]")
@click.option(
    "--add-words",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="A dictionary that adds words, or gives others new pronunciations. Can be repeated.",
)
@click.option("--plot", multiple=True, metavar="KEY", help="Draw this utterance as OUT_DIR/KEY.png. Can be repeated.")
def align(
    paths: tuple[Path, ...], model: str | None, add_words: tuple[Path, ...], plot: tuple[str, ...], **options: Any
) -> None:
    """Find the times of a transcript's words and phones.

    DATA is audio with a .txt, .lab, .TextGrid, .srt or .vtt beside each file, or a data directory. OUT_DIR gets ctm,
    phones.ctm, textgrids/, utterances.csv and Kaldi's alignments. English needs nothing more. LANG is a pronunciation
    dictionary or a Kaldi lang directory, in place of the built-in English dictionary.
    """
    if len(paths) not in (2, 3):
        raise click.UsageError(f"Got {len(paths)} arguments. Give DATA and OUT_DIR, with any LANG before them.")
    config = take_config(options)
    from kaldi_jud.jobs.align import AlignInputs
    from kaldi_jud.jobs.align import align as run
    from kaldi_jud.jobs.inputs import Inputs
    from kaldi_jud.reporting.plots import new_figure, plot_alignment

    if plot:
        new_figure(1, 1)  # a missing library is reported before the work
    lang, data, out_dir = paths if len(paths) == 3 else (english.dictionary(), *paths)
    opened = AlignInputs(Inputs(english.MODEL if model is None else model, **options), config, lang, data, add_words)
    run(opened, lang, data, out_dir, plot, plot_alignment)


@command("MODEL FEATS OUT", *_TABLE_INPUTS)
def est_noise(feats: str, out: str, **options: Any) -> None:
    """Estimate noise models.

    Without --graph, --ali or --post, the UBM or class model supervises. --updates 0 gives the first guess.
    """
    from kaldi_jud.jobs.estimate import write_noise

    write_noise(open_inputs(Goal.NOISE, feats, options, out), out)


@command("MODEL FEATS LIKES", *_TABLE_INPUTS)
@click.option("--transforms", metavar="RSPECIFIER", help="JUD transforms from compute-transforms, in place of --noise.")
def compute_likes(feats: str, likes: str, **options: Any) -> None:
    """Write log-likelihoods for latgen-faster-mapped.

    They are frames × pdfs, unscaled. Noise models from --noise are used as they are, unless the command
    line has --updates too. Without --noise they are estimated as in est-noise.
    """
    from kaldi_jud.jobs.estimate import write_likelihoods

    write_likelihoods(open_inputs(Goal.SCORES, feats, options, likes), likes)


@command("MODEL FEATS OUT", *_TABLE_INPUTS)
@click.option("--variances", metavar="WSPECIFIER", help="Also write each estimate's posterior variance.")
@click.option(
    "--draw", multiple=True, metavar="WSPECIFIER", help="Also write a sample from the posterior. Can be repeated."
)
def enhance(feats: str, out: str, variances: str | None, draw: tuple[str, ...], **options: Any) -> None:
    """Estimate the clean static features, for any recogniser.

    With --graph, the strong form, it recognises the speech and adapts to the speaker as decode does. Without it,
    MODEL can be a UBM from train-ubm, and the noise is given or estimated as in compute-likes.
    """
    from kaldi_jud.jobs.enhance import write_enhanced

    write_enhanced(open_inputs(Goal.FEATURES, feats, options, out, variances, *draw), out, variances, draw)


COMMANDS = [decode, align, est_noise, compute_likes, enhance]
