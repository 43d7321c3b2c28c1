"""Help that is short at first: commands by what they are for, and a command's usual options with an example."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click

from kaldi_jud.cli.topics import OWN, TOPICS, names, topic_of

_WIDEST_NAME = 26


def _write_options(
    context: click.Context, page: click.HelpFormatter, heading: str, own: Iterable[click.Option]
) -> None:
    # Our texts end in their defaults, after which click would add a range in brackets of its own.
    if rows := [(row[0], option.help or "") for option in own if (row := option.get_help_record(context))]:
        with page.section(heading):
            page.write_dl(rows, col_max=_WIDEST_NAME)


def _show_all(context: click.Context, _: click.Parameter, is_wanted: bool) -> None:
    if is_wanted and not context.resilient_parsing:
        context.meta[__name__] = True
        click.echo(context.get_help())
        context.exit()


class Command(click.Command):
    """`usual` names the options of the short help, in order. Without it, that has them all.

    Each of the `examples` is a command line after the command's name.
    """

    def __init__(self, *arguments: Any, examples: Sequence[str], usual: str | None = None, **more: Any) -> None:
        super().__init__(*arguments, **more)
        self.examples = [f"kaldi-jud {self.name} {example}".rstrip() for example in examples]
        self.offered = {own.name or "": own for own in self.params if isinstance(own, click.Option) and not own.hidden}
        self.usual = list(self.offered.values()) if usual is None else [self.offered[name] for name in names(usual)]
        rest = len(self.offered) - len(self.usual)
        self._help_all = click.Option(
            ["--help-all"],
            is_flag=True,
            is_eager=True,
            expose_value=False,
            callback=_show_all,
            hidden=not rest,
            help=f"Also show the other {rest} options, by topic.",
        )
        self.params.append(self._help_all)

    @property
    def summary(self) -> str:
        return " ".join(inspect.cleandoc(self.help or "").split("\n\n")[0].split())

    def by_topic(self) -> dict[str, list[click.Option]]:
        found = {topic: [self.offered[name] for name in own if name in self.offered] for topic, own in TOPICS.items()}
        return {OWN: [own for name, own in self.offered.items() if topic_of(name) == OWN], **found}

    def format_options(self, context: click.Context, page: click.HelpFormatter) -> None:
        with page.section("Examples" if len(self.examples) > 1 else "Example"):
            for example in self.examples:  # never wrapped, so that they can be pasted
                page.write(f"{'':{page.current_indent}}{example}\n")
        if context.meta.get(__name__):
            for topic, options in self.by_topic().items():
                _write_options(context, page, topic, options)
        else:
            _write_options(context, page, "Options", [*self.usual, self._help_all])


class Program(click.Group):
    """`sections` are the commands under each heading, and `unlisted` those that help leaves out."""

    def __init__(
        self, *arguments: Any, sections: Mapping[str, Sequence[Command]], unlisted: Sequence[click.Command], **more: Any
    ) -> None:
        super().__init__(*arguments, **more)
        self.sections = sections
        for command in (*(own for section in sections.values() for own in section), *unlisted):
            self.add_command(command)

    def format_options(self, context: click.Context, page: click.HelpFormatter) -> None:
        width = max(len(own.name or "") for section in self.sections.values() for own in section)
        for heading, commands in self.sections.items():
            with page.section(heading):
                page.write_dl([(f"{own.name:{width}}", own.summary) for own in commands])
        click.Command.format_options(self, context, page)
