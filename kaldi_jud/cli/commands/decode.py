from pathlib import Path
from typing import Any

import click

from kaldi_jud.cli.help import EVERY_SETTING
from kaldi_jud.cli.options import FOLDER_INPUTS, command, paths, take_config


@command(
    "GRAPH_DIR DATA_DIR DECODE_DIR",
    f"{FOLDER_INPUTS} denoised alignment-model adapt-model final-model part",
    settings=EVERY_SETTING,
    usual="model config acwt beam max-active denoised lattices transform-dir mfcc-config nj overwrite",
    examples=["exp/tri3/graph data/test exp/tri3/decode_test", "--config best exp/tri3/graph recordings/ decoded/"],
)
@click.option(
    "--model",
    metavar="MODEL",
    shell_complete=paths,
    help="A model directory, file or zip.  [the one above DECODE_DIR, or else the graph's]",
)
@click.option("--lattices", type=bool, default=False, metavar="BOOL", help="Also write lat.1.gz, for Kaldi.  [false]")
def decode(
    graph_dir: Path, data_dir: Path, decode_dir: Path, model: str | None, lattices: bool, **options: Any
) -> None:
    """Recognise the words in noisy speech, with your Kaldi model and graph.

    DATA_DIR is a Kaldi data directory, a Lhotse manifest, a folder of audio or one recording. DECODE_DIR gets the
    words in hyp.txt and their times in ctm. If the data has a reference text, it gets the error rate in wer.json.
    A later run adds to it, and redoes only what has changed or was interrupted.
    """
    config = take_config(options)
    from kaldi_jud.formats.kaldi.model_dir import find_model
    from kaldi_jud.output.decode_dir import decode as run
    from kaldi_jud.run.inputs import Inputs

    inputs = Inputs(model or find_model(graph_dir, decode_dir), graph=graph_dir, **options)
    result = run(inputs, config, data_dir, decode_dir, lattices)
    if result is not None:
        names = ("errors", "words", "substitutions", "deletions", "insertions", "utterances", "failed")
        click.echo("  ".join([" WER %", *names]))
        click.echo("  ".join([f"{result['wer']:6.2f}", *(f"{result[name]:{len(name)}}" for name in names)]))
