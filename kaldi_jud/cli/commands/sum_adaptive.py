from pathlib import Path

import click

from kaldi_jud.cli.help import Command
from kaldi_jud.cli.options import PATH, paths


@click.command("sum-adaptive", Command, examples=["all.acc 1.acc 2.acc"])
@click.argument("out", shell_complete=paths)
@click.argument("accs", type=PATH, nargs=-1, required=True)
def sum_adaptive(out: str, accs: tuple[Path, ...]) -> None:
    """Add up the statistics of acc-adaptive, and print their log-likelihood per frame."""
    from kaldi_jud.output.trained_models import sum_files

    click.echo(f"{sum_files(out, accs):.6f}")
