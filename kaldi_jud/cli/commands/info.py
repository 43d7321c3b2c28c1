from pathlib import Path

import click

from kaldi_jud.cli.help import Command
from kaldi_jud.cli.options import input_options, paths


@click.command(cls=Command, examples=["exp/tri3", "recordings/"])
@click.argument("path", shell_complete=paths)
@input_options("mfcc-config", "encoding")
def info(path: str, mfcc_config: Path | None) -> None:
    """Describe a model or some data, and say what in it cannot be used.

    For a model, it lists the methods that apply, and the passes that decode and align make by default.
    """
    from kaldi_jud.reporting.info import describe

    for name, value in describe(path, mfcc_config):
        click.echo(f"{name + ':':20}{value}".replace("\n", "\n" + " " * 20))
