"""What the shell scripts ask, so that they need no rules of their own. These are hidden, and may change."""

from contextlib import suppress
from pathlib import Path

import click

from kaldi_jud.cli.options import PATH
from kaldi_jud.errors import JudError


@click.command("find-model", hidden=True)
@click.argument("graph_dir", type=PATH)
@click.argument("decode_dir", type=PATH)
def find_model(graph_dir: Path, decode_dir: Path) -> None:
    """Print the model directory that decode would take."""
    from kaldi_jud.kaldi.model_dir import find_model as find

    click.echo(find(graph_dir, decode_dir))


@click.command("model-files", hidden=True)
@click.argument("model", type=PATH)
@click.argument("data_dir", type=PATH)
def model_files(model: Path, data_dir: Path) -> None:
    """Print the model file that training starts from, any feature options, and the files that go with the model."""
    from kaldi_jud.kaldi.feature_config import find_feature_config
    from kaldi_jud.kaldi.model_dir import companions, locate_model

    (file, directory), options = locate_model(model), ""
    with suppress(JudError):  # the user may give them
        options = str(find_feature_config(None, data_dir, directory))
    for line in (file, options, *companions(directory)):
        click.echo(line)


@click.command("find-dictionary", hidden=True)
def find_dictionary() -> None:
    """Print the path of the built-in English dictionary."""
    from kaldi_jud.english import dictionary

    click.echo(dictionary())


@click.command(hidden=True)
@click.argument("data_dir", type=PATH)
@click.argument("out_dir", type=PATH)
@click.argument("jobs", type=PATH, nargs=-1, required=True)
def gather(data_dir: Path, out_dir: Path, jobs: tuple[Path, ...]) -> None:
    """Join the directories that the jobs of a decode or an alignment wrote."""
    from kaldi_jud.jobs.gather import gather as run

    run(data_dir, out_dir, jobs)


COMMANDS = [find_model, model_files, find_dictionary, gather]
