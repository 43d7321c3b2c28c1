from typing import Any

import click

from kaldi_jud.cli.help import EVERY_SETTING, without
from kaldi_jud.cli.options import TABLE_INPUTS, command, open_run
from kaldi_jud.run.plan.request import Goal


@command(
    "MODEL FEATS LIKES",
    TABLE_INPUTS,
    settings=without(EVERY_SETTING, "lattice-beam mbr"),
    usual="noise graph transforms transform-dir mfcc-config utt2spk config nj",
    examples=["--noise ark:noise.ark exp/tri1 data/test ark:likes.ark"],
)
@click.option("--transforms", metavar="RSPECIFIER", help="JUD transforms from compute-transforms, in place of --noise.")
def compute_likes(feats: str, likes: str, **options: Any) -> None:
    """Write compensated log-likelihoods, for Kaldi's latgen-faster-mapped.

    LIKES is a wspecifier, and gets an unscaled matrix of frames × pdfs for each utterance. Noise models from --noise
    are used as they are, unless the command line has --updates too. Without --noise they are estimated as in est-noise.
    """
    from kaldi_jud.output.tables import write_likelihoods

    write_likelihoods(open_run(Goal.SCORES, feats, options, likes), likes)
