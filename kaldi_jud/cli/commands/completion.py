import click
from click.shell_completion import get_completion_class

from kaldi_jud.cli.help import Command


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
