"""Help that is short at first: commands by what they are for, and a command's usual options, then the rest by topic."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import click

from kaldi_jud.config import Config

_WIDEST_NAME = 26


def names(text: str) -> tuple[str, ...]:
    return tuple(text.replace("-", "_").split())


COMPENSATION = names(
    "method alpha classes covariance kappa sampled-covariances samples random-phase speech-window noise-window seed"
)
PREDICTIVE = names("output base-classes variational")
ESTIMATION = names("noise-method updates steps warm-start edge-frames noise-per track")
ADAPTATION = names(
    "room adapt adapt-passes adapt-noise adapt-classes adapt-shape adapt-prior codewords streams",
)
SEARCH = names("acwt beam max-active word-ins-penalty lattice-beam mbr early-max-active")
SGMM = names("gselect gselect-beam early-gselect early-substates")
MACHINE = names("nj device fused")
EVERY_SETTING = tuple(setting.name for setting in fields(Config))

OWN = "Inputs and outputs"  # for every option that is not listed below
TOPICS = {
    "Running": ("config", *MACHINE, "verbose", "overwrite"),
    "The search": SEARCH,
    "The speaker and the room": ADAPTATION,
    "Estimating the noise": ESTIMATION,
    "Compensating for the noise": COMPENSATION + PREDICTIVE,
    "Scoring an SGMM2": SGMM,
}


def without(settings: tuple[str, ...], text: str) -> tuple[str, ...]:
    return tuple(name for name in settings if name not in names(text))


def topic_of(name: str) -> str:
    return next((topic for topic, members in TOPICS.items() if name in members), OWN)


TRAINING = (*COMPENSATION, *without(ESTIMATION, "noise-method track"), "gselect", *MACHINE)


def _write_options(
    context: click.Context, page: click.HelpFormatter, heading: str, options: Iterable[click.Option]
) -> None:
    # Our texts end in their defaults, after which click would add a range in brackets of its own.
    if rows := [(row[0], option.help or "") for option in options if (row := option.get_help_record(context))]:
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
        options = (option for option in self.params if isinstance(option, click.Option))
        self.offered = {option.name or "": option for option in options if not option.hidden}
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
        offered = self.offered
        found = {topic: [offered[name] for name in members if name in offered] for topic, members in TOPICS.items()}
        return {OWN: [option for name, option in self.offered.items() if topic_of(name) == OWN], **found}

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
        for command in (*(listed for section in sections.values() for listed in section), *unlisted):
            self.add_command(command)

    def format_options(self, context: click.Context, page: click.HelpFormatter) -> None:
        width = max(len(command.name or "") for section in self.sections.values() for command in section)
        for heading, commands in self.sections.items():
            with page.section(heading):
                page.write_dl([(f"{command.name:{width}}", command.summary) for command in commands])
        click.Command.format_options(self, context, page)
