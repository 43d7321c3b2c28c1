from pathlib import Path
from typing import Any

import click

from kaldi_jud import english
from kaldi_jud.cli.options import PATH, command, lexicon_options, paths, take_config


@command(
    "",
    "channel utt2spk mfcc-config overwrite",
    settings=["nj"],
    usual="source add-words phone-map language encoding nj overwrite",
    examples=["words.dict recordings/ model/", "--from none --nj 4 words.dict recordings/ model/"],
)
@click.argument("dictionary", type=PATH)
@click.argument("recordings", type=PATH)
@click.argument("model", type=PATH)
@click.option(
    "--from",
    "source",
    metavar="MODEL",
    default=english.NAME,
    shell_complete=paths,
    help="The model to start from, or none for a flat start.  [english]",
)
@lexicon_options
def train(
    dictionary: Path,
    recordings: Path,
    model: Path,
    source: str,
    add_words: tuple[Path, ...],
    phone_map: Path | None,
    language: str | None,
    **options: Any,
) -> None:
    """Train a model for align from transcribed recordings, which may be noisy.

    DICTIONARY and RECORDINGS are as LANG and DATA for align. MODEL becomes a Kaldi model directory, of clean speech
    and in the dictionary's own phones. Its size follows the amount of speech. Doubtful turns are left out, and a run
    that was stopped goes on where it was.
    """
    config = take_config(options)
    from kaldi_jud.formats.lexicons import LexiconFiles
    from kaldi_jud.output.new_model import train as run
    from kaldi_jud.run.inputs import Inputs

    run(
        Inputs(source, **options),
        config,
        LexiconFiles([dictionary, *add_words], phone_map, language),
        recordings,
        model,
    )
