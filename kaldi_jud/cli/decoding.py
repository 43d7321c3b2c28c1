"""Commands that read features."""

from pathlib import Path
from typing import Any

import click

from kaldi_jud import english
from kaldi_jud.cli.completion import paths as any_path
from kaldi_jud.cli.options import PATH, command, open_inputs, take_config
from kaldi_jud.cli.topics import COMPENSATION, ESTIMATION, EVERY_SETTING, MACHINE, SEARCH, SGMM, without
from kaldi_jud.plan.request import Goal

_TABLE_INPUTS = (
    "graph",
    "ali",
    "post",
    "noise",
    "noise-feats",
    "channel",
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
    "channel",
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
    settings=EVERY_SETTING,
    usual="model config acwt beam max-active room denoised lattices transform-dir mfcc-config nj overwrite",
    examples=["exp/tri3/graph data/test exp/tri3/decode_test", "--config best exp/tri3/graph recordings/ decoded/"],
)
@click.option(
    "--model",
    metavar="MODEL",
    shell_complete=any_path,
    help="A model directory, file or zip.  [the one above DECODE_DIR, or else the graph's]",
)
@click.option("--lattices", type=bool, default=False, metavar="BOOL", help="Also write lat.1.gz, for Kaldi.  [false]")
def decode(
    graph_dir: Path, data_dir: Path, decode_dir: Path, model: str | None, lattices: bool, **options: Any
) -> None:
    """Recognise the words in noisy speech, with your Kaldi model and graph.

    DATA_DIR is a Kaldi data directory, a Lhotse manifest, a folder of audio or one recording. DECODE_DIR gets the
    words in hyp.txt and their times in ctm. If the data has a reference text, it gets the error rate in wer.json.
    If a run is interrupted, the same command resumes it.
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


@command(
    "",
    *_DIRECTORY_INPUTS,
    "utt2spk",
    "part",
    settings=without(EVERY_SETTING, "mbr"),
    usual="model add-words save-audio channel plot utt2spk room mfcc-config nj overwrite",
    examples=[
        "recordings/ aligned/",
        "--model french.zip french.dict recordings/ aligned/",
        "--model exp/tri3 data/lang data/train exp/tri3_ali",
    ],
)
@click.argument("paths", nargs=-1, type=PATH, metavar="[LANG] DATA OUT_DIR")
@click.option(
    "--model",
    metavar="MODEL",
    shell_complete=any_path,
    help="A Kaldi model directory, or a zip of the Montreal Forced Aligner.  [english]",
)
@click.option(
    "--add-words",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="A dictionary that adds words, or gives others new pronunciations. Can be repeated.",
)
@click.option(
    "--plot",
    multiple=True,
    metavar="KEY",
    help="Draw a spectrogram with the words, as OUT_DIR/KEY.png. Give a recording's name, or a key from "
    "utterances.csv. Can be repeated.",
)
@click.option(
    "--save-audio",
    type=bool,
    default=False,
    metavar="BOOL",
    help="Write a WAV file beside each TextGrid, so that Praat can play MP3, M4A or video in step with it.  [false]",
)
def align(
    paths: tuple[Path, ...],
    model: str | None,
    add_words: tuple[Path, ...],
    plot: tuple[str, ...],
    save_audio: bool,
    **options: Any,
) -> None:
    """Find the times of a transcript's words and phones, and write TextGrids.

    DATA is a recording or a folder of them, each with its transcript beside it as .txt, .lab, .TextGrid, .srt or .vtt.
    It may also be a Kaldi data directory or a Lhotse manifest. OUT_DIR gets textgrids/, the same times in ctm and
    phones.ctm, a table of how well each transcript fits in utterances.csv, and Kaldi's alignments.

    English needs nothing more. For another language, give its --model, and as LANG its pronunciation dictionary or
    Kaldi lang directory.
    """
    config = take_config(options)
    from kaldi_jud.cli.align_paths import split_paths
    from kaldi_jud.jobs.align import AlignInputs
    from kaldi_jud.jobs.align import align as run
    from kaldi_jud.jobs.inputs import Inputs
    from kaldi_jud.reporting.plots import new_figure, plot_alignment

    if plot:
        new_figure(1, 1)  # a missing library is reported before the work
    lang, data, out_dir = split_paths(paths)
    opened = AlignInputs(Inputs(english.MODEL if model is None else model, **options), config, lang, data, add_words)
    run(opened, lang, data, out_dir, plot, plot_alignment, save_audio)


@command(
    "MODEL FEATS OUT",
    *_TABLE_INPUTS,
    settings=without(COMPENSATION + ESTIMATION + SEARCH + SGMM + MACHINE, "track lattice-beam mbr"),
    usual="graph ali noise-per updates mfcc-config utt2spk config nj",
    examples=["--graph exp/tri1/graph exp/tri1 data/test ark:noise.ark"],
)
def est_noise(feats: str, out: str, **options: Any) -> None:
    """Estimate each utterance's noise, which the other commands here start from.

    FEATS is a Kaldi rspecifier of raw features, or any data that decode takes. OUT is a wspecifier. The estimate is
    best with --graph, --ali or --post, which say what speech each frame holds. --updates 0 gives only the first guess.
    """
    from kaldi_jud.jobs.estimate import write_noise

    write_noise(open_inputs(Goal.NOISE, feats, options, out), out)


@command(
    "MODEL FEATS LIKES",
    *_TABLE_INPUTS,
    settings=without(EVERY_SETTING, "lattice-beam mbr"),
    usual="noise graph transforms transform-dir mfcc-config utt2spk config nj",
    examples=["--noise ark:noise.ark exp/tri1 data/test ark:likes.ark"],
)
@click.option("--transforms", metavar="RSPECIFIER", help="JUD transforms from compute-transforms, in place of --noise.")
def compute_likes(feats: str, likes: str, **options: Any) -> None:
    """Write compensated log-likelihoods, for Kaldi's latgen-faster-mapped.

    LIKES is a wspecifier, and gets an unscaled matrix of frames × pdfs for each utterance. Noise models from --noise
    are used as they are, unless the command line has --updates too. Without --noise they are estimated as in est-noise.
    """
    from kaldi_jud.jobs.estimate import write_likelihoods

    write_likelihoods(open_inputs(Goal.SCORES, feats, options, likes), likes)


@command(
    "MODEL FEATS OUT",
    *_TABLE_INPUTS,
    settings=without(EVERY_SETTING, "mbr codewords streams"),
    usual="graph variances draw acwt room mfcc-config utt2spk config nj",
    examples=["english recordings/ ark:clean.ark", "--graph exp/tri1/graph exp/tri1 data/test ark:clean.ark"],
)
@click.option("--variances", metavar="WSPECIFIER", help="Also write each estimate's posterior variance.")
@click.option(
    "--draw", multiple=True, metavar="WSPECIFIER", help="Also write a sample from the posterior. Can be repeated."
)
def enhance(feats: str, out: str, variances: str | None, draw: tuple[str, ...], **options: Any) -> None:
    """Estimate the features that the speech would have without noise, for a neural recogniser.

    FEATS is a Kaldi rspecifier of raw features, or any data that decode takes. OUT is a wspecifier. With --graph, or
    with the built-in model english, it recognises the speech and adapts to the speaker first. Without a graph it is
    quicker and much weaker, and MODEL can be a UBM from train-ubm.
    """
    from kaldi_jud.jobs.enhance import write_enhanced

    write_enhanced(open_inputs(Goal.FEATURES, feats, options, out, variances, *draw), out, variances, draw)
