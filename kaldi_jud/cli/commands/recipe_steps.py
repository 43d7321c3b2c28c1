"""What the shell scripts ask, so that they need no rules of their own. These are hidden, and may change."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from kaldi_jud.cli.options import PATH, input_options
from kaldi_jud.errors import JudError


@click.command("find-model", hidden=True)
@click.argument("graph_dir", type=PATH)
@click.argument("decode_dir", type=PATH)
def find_model(graph_dir: Path, decode_dir: Path) -> None:
    """Print the model directory that decode would take."""
    from kaldi_jud.formats.kaldi.model_dir import find_model as find

    click.echo(find(graph_dir, decode_dir))


@click.command("model-files", hidden=True)
@click.argument("model", type=PATH)
@click.argument("data_dir", type=PATH)
def model_files(model: Path, data_dir: Path) -> None:
    """Print the model file that training starts from, any feature options, and the files that go with the model."""
    from kaldi_jud.formats.kaldi.feature_config import find_feature_config
    from kaldi_jud.formats.kaldi.model_dir import companions, locate_model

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


@click.command("shares-noise", hidden=True, context_settings={"ignore_unknown_options": True})
@click.option("--config", type=PATH)
@click.option("--noise-per")
@click.argument("others", nargs=-1, type=click.UNPROCESSED)
def shares_noise(config: Path | None, noise_per: str | None, others: tuple[str, ...]) -> None:
    """Print whether, with these options, all utterances have to be in one job."""
    from kaldi_jud.formats.config_file import load_config

    click.echo(str((noise_per or load_config(config, {}).noise_per) == "all").lower())


@click.command(hidden=True)
@click.option("--check", type=click.Choice(["decode", "align"]))
@click.argument("data_dir", type=PATH)
@click.argument("out_dir", type=PATH)
@click.argument("jobs", type=PATH, nargs=-1)
@input_options("transform-dir", "overwrite")
def gather(check: str | None, data_dir: Path, out_dir: Path, jobs: tuple[Path, ...], **options: Any) -> None:
    """Join the directories that the jobs of a step wrote. Or --check beforehand that this would cost no file."""
    from kaldi_jud.output.step_dir import gather as run
    from kaldi_jud.output.step_dir import step_output

    if check is not None:
        return step_output(check, data_dir, out_dir, **options).check()
    if not jobs:
        raise click.UsageError("give the folders of the jobs")
    command = "align" if (jobs[0] / "ali.1.gz").exists() else "decode"
    run(data_dir, step_output(command, data_dir, out_dir, **options), jobs)


@click.command("place-model", hidden=True)
@click.argument("out_dir", type=PATH)
@click.argument("files", type=PATH, nargs=-1)
@click.option("--input", "inputs", type=PATH, multiple=True)
@input_options("overwrite")
def place_model(out_dir: Path, files: tuple[Path, ...], inputs: tuple[Path, ...], overwrite: bool) -> None:
    """Copy the files of a trained model into its folder. With no files, only check that it would cost no file."""
    from kaldi_jud.output.trained_models import model_output

    output = model_output(out_dir, inputs, overwrite)
    if not files:
        return output.check()
    with output.drafting() as draft:  # the script holds the folder's lock
        for path in files:
            shutil.copyfile(path, draft / path.name)


RECIPE_STEPS = [find_model, model_files, find_dictionary, shares_noise, gather, place_model]
