"""The options that commands share."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from kaldi_jud.cli.completion import one_of, paths, presets
from kaldi_jud.cli.help import Command
from kaldi_jud.config import Config
from kaldi_jud.plan.request import Goal

if TYPE_CHECKING:
    from kaldi_jud.jobs.inputs import OpenedInputs

Function = TypeVar("Function", bound=Callable[..., Any])
PATH = click.Path(path_type=Path)
SWITCHES = {"--" + s.name.replace("_", "-") for s in fields(Config) if isinstance(s.default, bool)} | {
    "--binary",
    "--lattices",
    "--overwrite",
    "--save-audio",
    "--verbose",
}

_INPUTS: dict[str, tuple[Any, str, str | None]] = {
    "mfcc-config": (
        PATH,
        "FILE",
        "The Kaldi options that the features are made with.  "
        "[conf/mfcc.conf in the data, the model or the current folder]",
    ),
    "stats": (PATH, "FILE", "Clean-speech statistics from acc-stats."),
    "spk-vecs": (str, "RSPECIFIER", "Speaker vectors, for an SGMM2 with a speaker subspace."),
    "transform-dir": (PATH, "DIR", "For a SAT model: a decode or alignment folder, whose fMLLR transforms are used."),
    "utt2spk": (str, "FILE", "Each utterance's speaker, as lines of 'key speaker'.  [the data's own speakers]"),
    "channel": (click.IntRange(0), "N", "Which channel of the audio to use: 0 is the left one, and 1 the right.  [0]"),
    "noise": (str, "RSPECIFIER", "Noise models to start from, by utterance, by speaker or under the key 'all'."),
    "noise-feats": (str, "RSPECIFIER", "Features of noise alone, keyed like --noise: they give the additive noise."),
    "denoised": (str, "DATA", "A copy of the data from any denoiser, under the same keys. Both are scored."),
    "graph": (PATH, "GRAPH_DIR", "Supervise the estimate by decoding with this graph."),
    "ali": (str, "RSPECIFIER", "Supervise the estimate by these alignments."),
    "post": (str, "RSPECIFIER", "Supervise the estimate by these posteriors over transition-ids."),
    "verbose": (bool, "BOOL", "End with each pass's share of the time.  [false]"),
    "overwrite": (bool, "BOOL", "Replace files in the output folder that are yours, or that you changed.  [false]"),
    # For the recipe steps.
    "alignment-model": (PATH, "FILE", None),
    "adapt-model": (PATH, "FILE", None),
    "final-model": (PATH, "FILE", None),
    "part": (bool, "BOOL", None),
}


def input_options(*names: str) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        for name in reversed(names):
            kind, metavar, text = _INPUTS[name]
            more = {"default": False} if kind is bool else {"shell_complete": paths}
            click.option(f"--{name}", type=kind, metavar=metavar, help=text, hidden=not text, **more)(function)
        return function

    return decorate


def _metavar(default: Any, limits: Any) -> str:
    number = (
        ["X" if isinstance(default, float) or "above" in limits else "N"]
        if "least" in limits or "above" in limits
        else []
    )
    return "BOOL" if isinstance(default, bool) else "|".join([*limits.get("choices", ()), *number]) or "TEXT"


def command(
    arguments: str, *inputs: str, settings: Sequence[str], usual: str, examples: Sequence[str]
) -> Callable[[Callable[..., None]], Command]:
    """A command with the named `arguments` and `inputs`, and --config.

    It accepts every setting, so that one set of options serves a chain of commands. But it offers only the `settings`
    that it acts on.
    """

    def decorate(function: Callable[..., None]) -> Command:
        for setting in reversed(fields(Config)):
            words = ("true", "false") if isinstance(setting.default, bool) else setting.metadata.get("choices", ())
            click.option(
                "--" + setting.name.replace("_", "-"),
                metavar=_metavar(setting.default, setting.metadata),
                help=f"{setting.metadata['help']}  [{str(setting.default).lower()}]",
                hidden=setting.name not in settings,
                shell_complete=one_of(words),
            )(function)
        click.option(
            "--config",
            type=PATH,
            metavar="PRESET|FILE",
            help="Settings from a YAML file or a preset: best makes the fewest errors, and fast takes the least time.",
            hidden=not settings,
            shell_complete=presets,
        )(function)
        input_options(*inputs)(function)
        for name in reversed(arguments.split()):
            click.argument(name.lower(), type=PATH if name.endswith("_DIR") else str, shell_complete=paths)(function)
        return click.command(function.__name__.replace("_", "-"), Command, usual=usual, examples=examples)(function)

    return decorate


def take_config(options: dict[str, Any]) -> Config:
    """Removes the settings from a command's `options`."""
    from kaldi_jud.config_file import load_config

    given = {setting.name: options.pop(setting.name) for setting in fields(Config)}
    return load_config(options.pop("config"), {name: value for name, value in given.items() if value is not None})


def open_inputs(
    goal: Goal, features: str | Path | None, options: dict[str, Any], *outputs: str | None
) -> "OpenedInputs":
    """From a command's remaining `options`. None of them may be among its `outputs`."""
    # A preset's `updates` does not apply to --noise, so one preset serves est-noise and what follows it.
    keep = goal in (Goal.SCORES, Goal.FEATURES) and options["noise"] is not None and options["updates"] is None
    config = take_config(options)
    from kaldi_jud.jobs.input_files import check_outputs
    from kaldi_jud.jobs.inputs import Inputs, OpenedInputs

    opened = OpenedInputs(Inputs(**options), replace(config, updates=0) if keep else config, goal, features)
    check_outputs(outputs, opened.files())
    return opened
