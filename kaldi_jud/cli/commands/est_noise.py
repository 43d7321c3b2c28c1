from typing import Any

from kaldi_jud.cli.help import COMPENSATION, ESTIMATION, MACHINE, SEARCH, SGMM, without
from kaldi_jud.cli.options import TABLE_INPUTS, command, open_run
from kaldi_jud.run.plan.request import Goal


@command(
    "MODEL FEATS OUT",
    TABLE_INPUTS,
    settings=without(COMPENSATION + ESTIMATION + SEARCH + SGMM + MACHINE, "track lattice-beam mbr"),
    usual="graph ali noise-per updates mfcc-config utt2spk config nj",
    examples=["--graph exp/tri1/graph exp/tri1 data/test ark:noise.ark"],
)
def est_noise(feats: str, out: str, **options: Any) -> None:
    """Estimate each utterance's noise, which the other commands here start from.

    FEATS is a Kaldi rspecifier of raw features, or any data that decode takes. OUT is a wspecifier. The estimate is
    best with --graph, --ali or --post, which say what speech each frame holds. --updates 0 gives only the first guess.
    """
    from kaldi_jud.output.tables import write_noise

    write_noise(open_run(Goal.NOISE, feats, options, out), out)
