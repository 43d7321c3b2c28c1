"""What the shell offers when Tab is pressed."""

from collections.abc import Callable, Iterable

import click
from click.shell_completion import CompletionItem, get_completion_class

from kaldi_jud.cli.help import Command
from kaldi_jud.config import PRESETS

Completer = Callable[[click.Context, click.Parameter, str], list[CompletionItem]]


def paths(_: click.Context, __: click.Parameter, typed: str) -> list[CompletionItem]:
    return [CompletionItem(typed, type="file")]


def one_of(words: Iterable[str]) -> Completer:
    return lambda _, __, typed: [CompletionItem(word) for word in words if word.startswith(typed)]


def presets(context: click.Context, option: click.Parameter, typed: str) -> list[CompletionItem]:
    """Or a file, once no preset fits. The shells cannot offer both."""
    return one_of(PRESETS)(context, option, typed) or paths(context, option, typed)


@click.command(
    cls=Command,
    examples=[
        "bash > ~/.kaldi-jud.bash && echo '. ~/.kaldi-jud.bash' >> ~/.bashrc",
        "zsh > ~/.kaldi-jud.zsh && echo '. ~/.kaldi-jud.zsh' >> ~/.zshrc",
        "fish > ~/.config/fish/completions/kaldi-jud.fish",
    ],
)
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print a script that lets the Tab key complete commands and options.

    Save it, and have your shell read it at the start. It needs bash 4.4 or later, fish, or zsh after compinit.
    """
    kind = get_completion_class(shell)
    assert kind is not None
    click.echo(kind(context.find_root().command, {}, "kaldi-jud", "_KALDI_JUD_COMPLETE").source())
