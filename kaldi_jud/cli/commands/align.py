from collections.abc import Sequence
from contextlib import nullcontext
from itertools import combinations
from pathlib import Path
from typing import Any

import click

from kaldi_jud import english
from kaldi_jud.cli.help import EVERY_SETTING, without
from kaldi_jud.cli.options import FOLDER_INPUTS, PATH, command, lexicon_options, paths, take_config
from kaldi_jud.cli.startup import below_autograd


def _slip(paths: Sequence[Path]) -> str | None:
    """One of the mistakes that people make in the arguments."""
    from kaldi_jud.corpus.audio_folder import is_audio
    from kaldi_jud.corpus.sources import has_speech
    from kaldi_jud.formats.written_record import WRITTEN

    if not all(path.exists() for path in paths[:-1]) or len(paths) > 3:
        for first, last in combinations(range(len(paths)), 2):
            if Path(name := " ".join(map(str, paths[first : last + 1]))).exists():
                return f"The name '{name}' has a space, so put quotes around it."
    if len(paths) > 2 and paths[0].is_file() and is_audio(paths[0]):
        return (
            "Give one recording or one folder of them, and then OUT_DIR. "
            "Do not name the transcript: it is found beside its recording."
        )
    if len(paths) not in (2, 3):
        return f"Got {len(paths)} arguments. Give DATA and OUT_DIR, with any LANG before them."
    if not (paths[-1] / WRITTEN).exists() and has_speech(paths[-1]) and not has_speech(paths[-2]):
        return f"{paths[-2]} has no speech, but {paths[-1]} has. Give the recordings first, and OUT_DIR last."
    return None


@command(
    "",
    f"{FOLDER_INPUTS} utt2spk part",
    settings=without(EVERY_SETTING, "mbr word-ins-penalty"),
    usual="model add-words phone-map language encoding all-tiers save-audio plot utt2spk mfcc-config nj overwrite",
    examples=[
        "recordings/ aligned/",
        "words.dict recordings/ aligned/",
        "--model french.zip french.dict recordings/ aligned/",
        "--model exp/tri3 data/lang data/train exp/tri3_ali",
    ],
)
@click.argument("paths", nargs=-1, type=PATH, metavar="[LANG] DATA OUT_DIR")
@click.option(
    "--model",
    metavar="MODEL",
    shell_complete=paths,
    help="A Kaldi model directory, or a zip of the Montreal Forced Aligner.  [english]",
)
@lexicon_options
@click.option(
    "--all-tiers",
    is_flag=True,
    help="Give each TextGrid your own tiers, syllables and problems too. Formant tools want only words and phones.",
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
    metavar="BOOL",
    help="Write a WAV file beside each TextGrid, for Praat.  [only for MP3, M4A and video, which Praat needs it for]",
)
@click.option(
    "--lattices",
    type=bool,
    default=False,
    metavar="BOOL",
    help="Also write lat.1.gz, for training a chain model in Kaldi. LANG must be a lang directory.  [false]",
)
def align(
    paths: tuple[Path, ...],
    model: str | None,
    add_words: tuple[Path, ...],
    phone_map: Path | None,
    language: str | None,
    all_tiers: bool,
    plot: tuple[str, ...],
    save_audio: bool | None,
    lattices: bool,
    **options: Any,
) -> None:
    """Find the times of a transcript's words and phones, and write TextGrids.

    DATA is a recording or a folder of them, each with its transcript beside it: plain text, a table of times, a
    TextGrid, an ELAN or CHAT file, subtitles or Whisper's JSON. It may also be a Kaldi data directory or a Lhotse
    manifest. OUT_DIR gets textgrids/, the same times in words.csv, phones.csv and CTMs, a table of how well each
    transcript fits in utterances.csv, and Kaldi's alignments. A later run adds to it, and redoes only the speakers
    whose recordings or transcripts have changed.

    English needs nothing more. For any other language, give as LANG a dictionary in the IPA, a table from its letters
    to the IPA, or the word ipa if the transcripts are written in it. That needs no model of the language. With a
    --model, LANG may also be a dictionary in its phones, or its Kaldi lang directory.
    """
    config = take_config(options)
    from kaldi_jud.formats.lexicons import LexiconFiles
    from kaldi_jud.output.alignment_dir import align as run
    from kaldi_jud.reporting.plots import draw_utterance, new_figure
    from kaldi_jud.run.inputs import Inputs

    if plot:
        new_figure(1, 1)  # a missing library is reported before the work
    if slip := _slip(paths):
        raise click.UsageError(slip)
    dictionaries = [paths[0] if len(paths) == 3 else english.dictionary(), *add_words]
    files = LexiconFiles(dictionaries, phone_map, language or ("en" if len(paths) == 2 else None))
    inputs = Inputs(english.MODEL if model is None else model, **options)
    # A method that someone has added may take gradients of its own.
    with below_autograd() if config.method == config.noise_method == "auto" else nullcontext():
        run(inputs, config, files, paths[-2], paths[-1], plot, draw_utterance, save_audio, all_tiers, lattices)
