"""Commands that turn noise models into models and transforms."""

from typing import Any

import click

from kaldi_jud.cli.options import command, open_inputs
from kaldi_jud.errors import JudError
from kaldi_jud.plan.request import Goal

_INPUTS = ("noise-feats", "utt2spk", "mfcc-config", "stats", "spk-vecs")


@command("MODEL NOISE OUT", *_INPUTS)
@click.option("--key", help="Write one whole model file, for this entry of NOISE.")
@click.option("--binary", type=bool, default=True, metavar="BOOL", help="With --key: binary, not text.  [true]")
def compensate_model(out: str, key: str | None, binary: bool, **options: Any) -> None:
    """Write compensated models for Kaldi's decoders.

    OUT is a table of GMMs for gmm-latgen-map, or with --key a GMM or SGMM2 model file.
    Decode features without CMVN: the channel has taken its place.
    """
    from kaldi_jud.jobs.export import write_model, write_models

    if out.startswith(("ark:", "ark,", "scp:", "scp,")) == (key is not None):
        raise JudError(f"{out}: give a wspecifier such as ark:FILE for a table of GMMs, or --key and a plain file")
    if key is None:
        write_models(open_inputs(Goal.MODEL_TABLE, None, options, out), out)
    else:
        write_model(open_inputs(Goal.MODEL, None, options, out), key, out, binary)


@command("MODEL NOISE OUT", *_INPUTS)
@click.option("--regtree", metavar="FILE", help="With --output pcmllr: where to write the regression tree.")
def compute_transforms(out: str, regtree: str | None, **options: Any) -> None:
    """Write JUD transforms (A, b, Σb), or predictive CMLLR.

    Each entry of NOISE gives one matrix with all classes, which compute-likes --transforms takes back.
    With --output pcmllr, OUT is for gmm-latgen-faster-regtree-fmllr or, without --regtree, for transform-feats.
    """
    from kaldi_jud.jobs.export import write_transforms

    goal = Goal.TRANSFORMS if regtree is None else Goal.REGRESSION_TREE
    write_transforms(open_inputs(goal, None, options, out, regtree), out, regtree)


COMMANDS = [compensate_model, compute_transforms]
