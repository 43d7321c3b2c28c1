import tempfile
from pathlib import Path

import click

from kaldi_jud.cli.help import Command
from kaldi_jud.cli.options import PATH, input_options


@click.command(cls=Command, examples=["demo/"])
@click.argument("directory", metavar="[DIR]", type=PATH, required=False)
@input_options("overwrite")
def demo(directory: Path | None, overwrite: bool) -> None:
    """Align and decode some bundled noisy speech, with and without compensation.

    DIR keeps the recordings, the results and a picture.
    """
    from kaldi_jud.cli.demo import run_demo

    with tempfile.TemporaryDirectory(prefix="kaldi-jud-") as scratch:
        run_demo(directory or Path(scratch), click.echo, directory is not None, overwrite)
