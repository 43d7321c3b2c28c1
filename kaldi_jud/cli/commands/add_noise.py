import math
from pathlib import Path
from typing import Any

import click

from kaldi_jud.cli.help import Command
from kaldi_jud.cli.options import PATH, input_options, paths


def _interval(_: click.Context, option: click.Parameter, text: str) -> tuple[float, float]:
    low, colon, high = text.partition(":")
    try:
        ends = float(low), float(high if colon else low)
    except ValueError:
        ends = math.nan, math.nan
    least, most = (0, 1) if option.name == "part" else (-200, 200)
    if not least <= ends[0] <= ends[1] <= most:
        raise click.BadParameter(f"give LOW:HIGH, from {least} to {most}")
    return ends


@click.command("add-noise", Command, examples=["--noise noises/ --snr 5:15 data/test data/test_noisy"])
@click.argument("data_dir", type=PATH)
@click.argument("out_dir", type=PATH)
@click.option(
    "--noise",
    "noises",
    multiple=True,
    default=("babble", "pink"),
    shell_complete=paths,
    help="A recording, a folder of them, white, pink, brown, babble or none. Repeat it to draw from several.  "
    "[babble, pink]",
)
@click.option(
    "--snr", default="5:15", callback=_interval, metavar="DB[:DB]", help="The range of signal-to-noise ratios.  [5:15]"
)
@click.option(
    "--part", default="0:1", callback=_interval, metavar="X:X", help="The part of each noise recording to use.  [0:1]"
)
@click.option(
    "--responses",
    type=PATH,
    multiple=True,
    metavar="PATH",
    help="An impulse response, or a folder from which each speaker draws one. It comes before the noise. "
    "Repeat it to apply several in turn, such as a room and a microphone.",
)
@click.option(
    "--second-microphone", is_flag=True, help="First pass each speaker through a simulated microphone and room."
)
@click.option("--suffix", default="", help="Text to append to each utterance's key.")
@click.option(
    "--seed", type=click.IntRange(0), metavar="N", default=0, help="With a key, it fixes that utterance's noise.  [0]"
)
@input_options("encoding")
def add_noise(data_dir: Path, out_dir: Path, **options: Any) -> None:
    """Make a noisy or reverberant copy of some audio, as a data directory.

    It matches the original sample for sample, so the two are stereo data.
    """
    from kaldi_jud.output.noisy_data import Mixing
    from kaldi_jud.output.noisy_data import add_noise as run

    if any(character.isspace() for character in options["suffix"]):
        raise click.BadParameter("a key cannot hold white space", param_hint="--suffix")
    run(data_dir, out_dir, Mixing(**options))
