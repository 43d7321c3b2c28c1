"""Time and memory as utterances get longer and more numerous: growth.py DATA_DIR MODEL_DIR.

The long utterances are the data's own, joined end to end.
"""

import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import PROGRAM, measure

from kaldi_jud.corpus.sources import read_corpus
from kaldi_jud.formats.kaldi.table_writer import Wspecifier, encode, write_table

COUNT = 40
HOUR = 360_000


def main(data: Path, model: Path) -> None:
    usual = [item.stored() for item, _ in zip(read_corpus(data).items.values(), range(COUNT), strict=False)]
    cases = {
        f"{len(usual)} utterances": usual,
        "ten times as many": usual * 10,
        "each ten times as long": [np.tile(matrix, (10, 1)) for matrix in usual],
        "one of an hour": [np.resize(np.concatenate(usual), (HOUR, usual[0].shape[1]))],
    }
    measure(f"{PROGRAM} demo")  # compiles the kernels
    first = None
    for name, matrices in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            work = Path(folder)
            shutil.copytree(data / "conf", work / "conf")
            with write_table(Wspecifier(work / "feats.ark", work / "feats.scp")) as writer:
                for number, matrix in enumerate(matrices):
                    writer.write(f"{number:04}", encode(matrix))
            arguments = ["decode", "--model", model, model / "graph", work, work / "decode"]
            usage = measure(f"{PROGRAM} {shlex.join(map(str, arguments))}")
        first = first or usage
        print(
            f"{name:24}{sum(map(len, matrices)) / 100:6.0f} s of audio"
            f"{usage.cpu:7.1f} s CPU ({usage.cpu / first.cpu:4.1f} x)"
            f"{usage.megabytes:6.0f} MB ({usage.megabytes / first.megabytes:.2f} x)",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
