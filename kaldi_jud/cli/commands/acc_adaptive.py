from pathlib import Path
from typing import Any

from kaldi_jud.cli.help import TRAINING
from kaldi_jud.cli.options import command, open_run
from kaldi_jud.run.plan.request import Goal


@command(
    "MODEL DATA_DIR ALI ACCS NOISE_OUT",
    "noise mfcc-config",
    settings=TRAINING,
    usual="noise noise-per mfcc-config config nj",
    examples=["0.mdl data/part1 exp/tri1_multi_ali 1.acc ark:noise.1.ark"],
)
def acc_adaptive(data_dir: Path, accs: str, noise_out: str, **options: Any) -> None:
    """Collect statistics for one iteration of adaptive training, and update the noise models.

    train_jat.sh runs this, sum-adaptive and est-adaptive, to spread train-adaptive over a cluster.
    """
    from kaldi_jud.output.trained_models import accumulate

    accumulate(open_run(Goal.TRAINING, data_dir, options, accs, noise_out), accs, noise_out)
