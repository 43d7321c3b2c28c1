"""The kaldi-jud program."""

import os
import signal
import sys
from importlib import import_module
from typing import NoReturn

import click

from kaldi_jud import __version__
from kaldi_jud.cli.commands.recipe_steps import RECIPE_STEPS
from kaldi_jud.cli.help import Command, Program
from kaldi_jud.cli.options import SWITCHES
from kaldi_jud.cli.startup import end_abruptly, prepare_process, with_roomy_stack
from kaldi_jud.errors import JudError, log

_SECTIONS = {
    "Get started": "demo completion",
    "Recognise, align or enhance speech": "decode align enhance",
    "Hand over to Kaldi's decoders": "est_noise compute_likes compensate_model compute_transforms",
    "Train, and make noisy data": "train add_noise train_ubm acc_stats "
    "train_adaptive acc_adaptive sum_adaptive est_adaptive",
    "Inspect": "info report compare",
}
_RESUMING = ("decode", "align", "train")


def _command(name: str) -> Command:
    """The function of that name, in the file of that name."""
    return getattr(import_module(f"kaldi_jud.cli.commands.{name}"), name)


@click.group(
    cls=Program,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "token_normalize_func": lambda name: name.replace("_", "-"),
        "max_content_width": 110,
    },
    sections={heading: list(map(_command, names.split())) for heading, names in _SECTIONS.items()},
    unlisted=RECIPE_STEPS,
)
@click.version_option(__version__)
def program() -> None:
    """Recognise or align noisy speech with a Kaldi model that was trained on clean speech.

    For an example and the usual options of a command, run: kaldi-jud COMMAND --help
    """


def _spell_out(arguments: list[str]) -> list[str]:
    """A bare switch means true, as in Kaldi."""
    following = [*arguments[1:], ""]
    return [
        f"{word}=true" if word.replace("_", "-") in SWITCHES and after.lower() not in ("true", "false") else word
        for word, after in zip(arguments, following, strict=False)
    ]


def run(arguments: list[str]) -> int:
    """Runs a command, and gives its exit status."""
    try:
        return program.main(_spell_out(arguments), "kaldi-jud", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        if arguments[0] in _RESUMING:
            log("Interrupted. The same command resumes from here")
        return 128 + signal.SIGINT
    except JudError as error:
        problem = str(error)
    except OSError as error:
        fix = "Check the path, and the free space there and in TMPDIR"
        problem = f"{error.filename or 'a file'}: {error.strerror}. {fix}"
    except (MemoryError, RuntimeError) as error:
        if type(error).__name__.endswith("LinAlgError"):
            fix = "Check that the features vary, and give more"
            problem = f"the statistics are degenerate, so a matrix is singular. {fix}"
        elif isinstance(error, MemoryError) or "allocate" in str(error):
            problem = "out of memory. Lower --nj, --samples or --classes"
        else:
            raise
    click.echo(f"ERROR (kaldi-jud) {problem}", err=True)
    return 1


def main() -> NoReturn:
    prepare_process()
    finished = None
    end_abruptly(lambda: finished)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    status = with_roomy_stack(lambda: run(sys.argv[1:]))
    try:
        sys.stdout.flush()
    except OSError:  # already reported; stop Python from trying again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = status or 1
    sys.exit(finished := status)
