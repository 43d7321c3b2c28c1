"""The options that commands share, and what the shell offers for them when Tab is pressed."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click
from click.shell_completion import CompletionItem

from kaldi_jud.cli.help import Command
from kaldi_jud.config import PRESETS, Config
from kaldi_jud.run.plan.request import Goal

Completer = Callable[[click.Context, click.Parameter, str], list[CompletionItem]]
if TYPE_CHECKING:
    from kaldi_jud.run.corpus_run import CorpusRun
    from kaldi_jud.run.inputs import SideTables

Function = TypeVar("Function", bound=Callable[..., Any])
PATH = click.Path(path_type=Path)
SWITCHES = {"--" + s.name.replace("_", "-") for s in fields(Config) if isinstance(s.default, bool)} | {
    "--binary",
    "--lattices",
    "--overwrite",
    "--save-audio",
    "--verbose",
}
TABLE_INPUTS = "graph ali post noise noise-feats channel utt2spk mfcc-config stats spk-vecs transform-dir verbose"
FOLDER_INPUTS = "noise noise-feats channel mfcc-config stats spk-vecs transform-dir verbose overwrite"
EXPORT_INPUTS = "noise-feats utt2spk mfcc-config stats spk-vecs"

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
    "channel": (
        click.IntRange(0),
        "N",
        "The audio's channel: 0 is the left one, and 1 the right.  [each speaker's own, found from the audio]",
    ),
    "encoding": (str, "NAME", "What the text files are that are not UTF-8, such as cp1252."),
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
    "part": (PATH, "DIR", None),
}
FORMAT = click.option(
    "--format",
    "style",
    type=click.Choice(["text", "markdown", "csv"]),
    default="text",
    help="The table's form.  [text]",
)


def paths(_: click.Context, __: click.Parameter, typed: str) -> list[CompletionItem]:
    return [CompletionItem(typed, type="file")]


def one_of(words: Iterable[str]) -> Completer:
    return lambda _, __, typed: [CompletionItem(word) for word in words if word.startswith(typed)]


def presets(context: click.Context, option: click.Parameter, typed: str) -> list[CompletionItem]:
    """Or a file, once no preset fits. The shells cannot offer both."""
    return one_of(PRESETS)(context, option, typed) or paths(context, option, typed)


_CONFIG = click.option(
    "--config",
    type=PATH,
    metavar="PRESET|FILE",
    help="Settings from a YAML file or a preset: best makes the fewest errors, and fast takes the least time.",
    shell_complete=presets,
)


_LEXICON_OPTIONS = (
    click.option(
        "--add-words",
        type=PATH,
        multiple=True,
        metavar="FILE",
        help="A dictionary that adds words, or gives others new pronunciations. Can be repeated.",
    ),
    click.option(
        "--phone-map",
        type=PATH,
        metavar="FILE",
        help="Which of the model's phones stand in for those that it lacks: a corrected OUT_DIR/phone_map.txt.",
    ),
    click.option(
        "--language",
        metavar="CODE",
        help="The language in which digits are read, such as fr. It also chooses among subtitles such as talk.fr.srt.  "
        "[en, with an English dictionary]",
    ),
)


def lexicon_options(function: Function) -> Function:
    for option in reversed(_LEXICON_OPTIONS):
        option(function)
    return function


def _use_encoding(context: click.Context, _: click.Parameter, name: str | None) -> None:
    if name is None or context.resilient_parsing:
        return
    from kaldi_jud.formats.text import ENCODING

    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise click.BadParameter(f"'{name}' is no encoding. Give one such as cp1252, cp1251 or shift_jis") from None
    context.call_on_close(partial(ENCODING.reset, ENCODING.set(name)))


def input_options(*names: str) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        for name in reversed(names):
            kind, metavar, text = _INPUTS[name]
            more: dict[str, Any] = {"default": False} if kind is bool else {"shell_complete": paths}
            more |= {"callback": _use_encoding, "expose_value": False} if name == "encoding" else {}
            click.option(f"--{name}", type=kind, metavar=metavar, help=text, hidden=not text, **more)(function)
        return function

    return decorate


def _metavar(default: Any, limits: Any) -> str:
    letter = "X" if isinstance(default, float) or "above" in limits else "N"
    number = [letter] if "least" in limits or "above" in limits else []
    return "BOOL" if isinstance(default, bool) else "|".join([*limits.get("choices", ()), *number]) or "TEXT"


def command(
    arguments: str, inputs: str, *, settings: Sequence[str], usual: str, examples: Sequence[str]
) -> Callable[[Callable[..., None]], Command]:
    """A command with the named `arguments` and `inputs`, the `settings` that it acts on, and --config for those."""

    def decorate(function: Callable[..., None]) -> Command:
        for setting in (setting for setting in reversed(fields(Config)) if setting.name in settings):
            words = ("true", "false") if isinstance(setting.default, bool) else setting.metadata.get("choices", ())
            click.option(
                "--" + setting.name.replace("_", "-"),
                metavar=_metavar(setting.default, setting.metadata),
                help=f"{setting.metadata['help']}  [{str(setting.default).lower()}]",
                shell_complete=one_of(words),
            )(function)
        if settings:
            _CONFIG(function)
        input_options(*inputs.split(), "encoding")(function)
        for name in reversed(arguments.split()):
            click.argument(name.lower(), type=PATH if name.endswith("_DIR") else str, shell_complete=paths)(function)
        return click.command(function.__name__.replace("_", "-"), Command, usual=usual, examples=examples)(function)

    return decorate


def take_config(options: dict[str, Any]) -> Config:
    """Removes the settings from a command's `options`, and leaves `typed`: for each, whether it was given."""
    from kaldi_jud.formats.config_file import load_config

    given = {setting.name: options.pop(setting.name) for setting in fields(Config) if setting.name in options}
    options["typed"] = {name: value is not None for name, value in given.items()}
    return load_config(options.pop("config"), {name: value for name, value in given.items() if value is not None})


def open_tables(goal: Goal, options: dict[str, Any], *outputs: str | None) -> "SideTables":
    """From the remaining `options` of a command that reads no features. None of them may be among its `outputs`."""
    config = take_config(options)
    from kaldi_jud.formats.input_files import check_outputs
    from kaldi_jud.run.inputs import Inputs, open_runner
    from kaldi_jud.run.runner import Runner

    tables = open_runner(Inputs(**options), config, goal, None, Runner)
    check_outputs(outputs, tables.files())
    return tables


def open_run(goal: Goal, features: str | Path, options: dict[str, Any], *outputs: str | None) -> "CorpusRun":
    """The same, for a command that reads `features`."""
    # A preset's `updates` does not apply to --noise, so one preset serves est-noise and what follows it.
    keeps_noise = goal in (Goal.SCORES, Goal.FEATURES) and options["noise"] is not None and options["updates"] is None
    config = take_config(options)
    from kaldi_jud.formats.input_files import check_outputs
    from kaldi_jud.run.corpus_run import CorpusRun
    from kaldi_jud.run.inputs import Inputs
    from kaldi_jud.run.runner import Runner

    inputs, config = Inputs(**options), replace(config, updates=0) if keeps_noise else config
    run = CorpusRun(inputs, config, goal, inputs.read_corpus(features), Runner)
    check_outputs(outputs, run.files())
    return run
