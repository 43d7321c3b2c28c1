"""Commands that turn noise models into models and transforms."""

from typing import TYPE_CHECKING, Any

import click

from kaldi_jud.cli.options import config_options, input_options, take_config
from kaldi_jud.errors import JudError

if TYPE_CHECKING:
    from kaldi_jud.jobs.engine import Engine

_INPUTS = ("noise-feats", "utt2spk", "mfcc-config", "stats", "spk-vecs")


def _open(model: str, noise: str, options: dict[str, Any]) -> tuple["Engine", dict[str, str]]:
    config, utt2spk = take_config(options), options.pop("utt2spk")
    if config.adapts or config.track:
        raise JudError("noisy-model, --adapt and --track need the features. Use compute-likes | latgen-faster-mapped")
    from kaldi_jud.jobs.engine import Engine, Inputs
    from kaldi_jud.kaldi.data_dir import table_file
    from kaldi_jud.kaldi.text import read_pairs

    speakers = {} if utt2spk is None else read_pairs(table_file(utt2spk))
    return Engine(Inputs(model, noise=noise, **options), config), speakers


@click.command("compensate-model")
@click.argument("model")
@click.argument("noise")
@click.argument("out")
@click.option("--key", help="Write one whole model file, for this entry of NOISE.")
@click.option("--binary", type=bool, default=True, metavar="BOOL", help="With --key: binary, not text.  [true]")
@input_options(*_INPUTS)
@config_options
def compensate_model(model: str, noise: str, out: str, key: str | None, binary: bool, **options: Any) -> None:
    """Write compensated models for Kaldi's decoders.

    OUT is a table of GMMs for gmm-latgen-map, or with --key a GMM or SGMM2 model file.
    Decode features without CMVN: the channel has taken its place.
    """
    from kaldi_jud.jobs.export import write_model, write_models
    from kaldi_jud.kaldi.table_writer import Wspecifier

    is_table = out.startswith(("ark:", "ark,", "scp:", "scp,"))
    if is_table == (key is not None):
        raise JudError(f"{out}: give a wspecifier such as ark:FILE for a table of GMMs, or --key and a plain file")
    if key is None:
        table = Wspecifier.parse(out)
        write_models(*_open(model, noise, options), table)
    else:
        write_model(*_open(model, noise, options), key, out, binary)


@click.command("compute-transforms")
@click.argument("model")
@click.argument("noise")
@click.argument("out")
@click.option("--regtree", metavar="FILE", help="With --output pcmllr: where to write the regression tree.")
@input_options(*_INPUTS)
@config_options
def compute_transforms(model: str, noise: str, out: str, regtree: str | None, **options: Any) -> None:
    """Write JUD transforms (A, b, Σb), or predictive CMLLR.

    Each entry of NOISE gives one matrix with all classes, which compute-likes --transforms takes back.
    With --output pcmllr, OUT is for gmm-latgen-faster-regtree-fmllr or, without --regtree, for transform-feats.
    """
    from kaldi_jud.jobs.export import write_transforms
    from kaldi_jud.kaldi.table_writer import Wspecifier

    table = Wspecifier.parse(out)
    write_transforms(*_open(model, noise, options), table, regtree)


COMMANDS = [compensate_model, compute_transforms]
