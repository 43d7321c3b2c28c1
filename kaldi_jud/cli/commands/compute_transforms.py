from typing import Any

import click

from kaldi_jud.cli.help import COMPENSATION, MACHINE, PREDICTIVE
from kaldi_jud.cli.options import EXPORT_INPUTS, command, open_tables
from kaldi_jud.run.plan.request import Goal


@command(
    "MODEL NOISE OUT",
    EXPORT_INPUTS,
    settings=COMPENSATION + PREDICTIVE + MACHINE,
    usual="classes output base-classes regtree mfcc-config config nj",
    examples=["--classes 16 exp/tri1 ark:noise.ark ark:jud.ark"],
)
@click.option("--regtree", metavar="FILE", help="With --output pcmllr: where to write the regression tree.")
def compute_transforms(out: str, regtree: str | None, **options: Any) -> None:
    """Write the compensation as JUD transforms, or as predictive CMLLR.

    Each noise model of NOISE gives one matrix with all classes, which compute-likes --transforms takes back.
    With --output pcmllr, OUT is for gmm-latgen-faster-regtree-fmllr or, without --regtree, for transform-feats.
    """
    from kaldi_jud.output.tables import write_transforms

    goal = Goal.TRANSFORMS if regtree is None else Goal.REGRESSION_TREE
    write_transforms(open_tables(goal, options, out, regtree), out, regtree)
