"""Prints docs/commands.md, from the commands, the presets and the plan. `make reference` rewrites the page."""

import inspect
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace

import click

from kaldi_jud import Config, load_model
from kaldi_jud.cli.help import EVERY_SETTING, TOPICS, Command
from kaldi_jud.cli.main import program
from kaldi_jud.config import PRESETS
from kaldi_jud.demo import DATA
from kaldi_jud.models.system import Model
from kaldi_jud.run.plan.defaults import resolved
from kaldi_jud.run.plan.request import Goal, Request

_INTRODUCTION = """# Commands and settings

<!-- Written by `make reference` from the code. Change the code, and not this page. -->

Tables are Kaldi rspecifiers and wspecifiers, pipes included. MODEL is a model directory, a model file, a zip or the
built-in `english`, and data may be features, audio or a Lhotse manifest: see [what is supported](support.md).
[Runs and their outputs](running.md) has the rules that all commands follow, and the [glossary](glossary.md) the terms.

`kaldi-jud COMMAND --help` shows the usual options, and `--help-all` the rest. Below, each command has its own options.
Those that several commands take are under [shared options](#shared-options) and [settings](#settings)."""
_SETTINGS = """## Settings

A setting means the same in every command. Write `--name value` or `--name=value`, or put `name: value` in a YAML file
for `--config`, which options override. An option that would have no effect is refused, but the file may hold any
setting, so one file serves a chain of commands. [The maths](maths.md) explains the methods."""
_PRESETS = """## Presets

These are installed with the package. `--config best`, `best.yaml` and `conf/best.yaml` all name the same one,
unless you have a file of that name."""
_AUTO = """## What auto stands for

These are the values in `decode`, for data that has speakers and no other option. A value after a slash is for `align`.
For your own model, `kaldi-jud info MODEL` prints the defaults and the passes that they lead to."""
_ADAPTATION = "Other options and commands change the default adaptation. This is what a SAT model gets."


_CHANGES: dict[str, tuple[Config, dict[str, bool]]] = {
    "a `--method`, even `evts`": (Config(method="evts"), {}),
    "`--track 500`": (Config(track=500), {}),
    "`--output pcmllr`": (Config(output="pcmllr"), {}),
    "features with no `utt2spk`": (Config(), {"speakers": False}),
    "`--transform-dir`": (Config(), {"speaker_transforms": True}),
    "`--spk-vecs`": (Config(), {"speaker_vectors": True}),
    "`--noise-per speaker`": (Config(noise_per="speaker"), {}),
}
_GOALS = {"`enhance` with a graph or labels": Goal.FEATURES, "`compute-likes`": Goal.SCORES}


def _flag(name: str) -> str:
    return f"`--{name.replace('_', '-')}`"


def _prose(text: str) -> str:
    """Help is plain text, in which Markdown would find emphasis, tags and cells."""
    text = re.sub(r"([*<|\[])", r"\\\1", " ".join(text.split())).replace("\\<", "&lt;")
    return re.sub(r"--[a-z][a-z0-9-]*", r"`\g<0>`", text)


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *rows))


def _options(options: Iterable[click.Option]) -> str:
    def row(option: click.Option) -> list[str]:
        text, _, default = (option.help or "").partition("  [")
        values = "" if option.is_flag else re.sub(r"^\[(.*)\]$", r"\1", option.make_metavar(click.Context(program)))
        return [f"`{option.opts[0]}`", values.replace("|", ", "), _prose(default.removesuffix("]")), _prose(text)]

    return _table(["option", "values", "default", "meaning"], map(row, options))


def _command(command: Command, shared: Iterable[click.Option]) -> Iterator[str]:
    usage = " ".join([f"kaldi-jud {command.name}", *command.collect_usage_pieces(click.Context(command))])
    yield f"### {command.name}\n\n`{usage}`"
    yield from map(_prose, inspect.cleandoc(command.help or "").split("\n\n"))
    yield "```sh\n" + "\n".join(command.examples) + "\n```"
    others = {name: option for name, option in command.offered.items() if name not in EVERY_SETTING}
    taken = [option.name for option in shared if option.name in others and others[option.name].help == option.help]
    if rest := [option for name, option in others.items() if name not in taken]:
        yield _options(rest)
    if taken:
        yield f"Shared options: {', '.join(map(_flag, taken))}."
    lacks = [name for name in EVERY_SETTING if name not in command.offered]
    if len(lacks) < len(EVERY_SETTING) / 2:
        yield "Settings: all" + f" but {', '.join(map(_flag, lacks))}" * bool(lacks) + "."
    elif settings := [name for name in EVERY_SETTING if name in command.offered]:
        yield f"Settings: {', '.join(map(_flag, settings))}."


def _shared(commands: Iterable[Command]) -> list[click.Option]:
    """Those that more than two commands describe in the same words."""
    found: dict[tuple[str, str | None], list[click.Option]] = {}
    for name, option in (pair for command in commands for pair in command.offered.items()):
        found.setdefault((name, option.help), []).append(option)
    return [options[0] for (name, _), options in found.items() if len(options) > 2 and name not in EVERY_SETTING]


def _models() -> dict[str, Model]:
    gmm, sgmm = (load_model(DATA / name, DATA / "conf/mfcc.conf") for name in ("gmm", "sgmm2"))
    sat = load_model("english")
    return {
        "GMM on deltas": gmm,
        "GMM with `final.mat`": replace(sat, adapted=None),
        "SAT GMM with `final.mat`": sat,
        "SGMM2 on deltas": sgmm,
        "SGMM2 with `final.mat`": replace(sgmm, front_end=sat.front_end),
    }


def _auto() -> str:
    def row(title: str, name: str, config: Config) -> Iterator[str]:
        yield title
        for model in models.values():
            found = (resolved(config, model, Request(goal, graph=True)) for goal in (Goal.WORDS, Goal.ALIGNMENT))
            yield " / ".join(dict.fromkeys(str(getattr(config, name)).removesuffix(".0") for config in found))

    models, names = _models(), [field.name for field in fields(Config) if field.default == "auto"]
    rows = [*(row(_flag(name), name, Config()) for name in names), row("`--adapt full`", "adapt", Config(adapt="full"))]
    return _table(["setting", *models], map(list, rows))


def _adaptation() -> str:
    model = load_model("english")
    cases = {name: (config, Request(Goal.WORDS, graph=True, **more)) for name, (config, more) in _CHANGES.items()}
    cases |= {name: (Config(), Request(goal, graph=True)) for name, goal in _GOALS.items()}
    found = {name: resolved(config, model, request) for name, (config, request) in cases.items()}
    return _table(
        ["with", "`--adapt`", "`--room`"], ([name, config.adapt, config.room] for name, config in found.items())
    )


def _presets() -> Iterator[list[str]]:
    for name, path in PRESETS.items():
        comment = " ".join(line[1:].strip() for line in path.read_text().splitlines() if line.startswith("#"))
        yield [f"[`{name}`](../kaldi_jud/presets/{path.name})", comment]


def _parts() -> Iterator[str]:
    every = {command.name: command for section in program.sections.values() for command in section}
    shared = _shared(every.values())
    yield _INTRODUCTION
    for heading, commands in program.sections.items():
        yield f"## {heading}"
        for command in commands:
            yield from _command(command, shared)
    yield from ("## Shared options", _options(shared), _SETTINGS)
    for topic, names in TOPICS.items():
        yield f"### {topic}"
        yield _options(every["decode"].offered[name] for name in names if name in EVERY_SETTING)
    yield from (_AUTO, _auto(), _ADAPTATION, _adaptation(), _PRESETS, _table(["preset", "what it is"], _presets()))


if __name__ == "__main__":
    print("\n\n".join(_parts()))
