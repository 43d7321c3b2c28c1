"""What each part of conf/best.yaml is worth: ablation.py DATA_DIR SGMM_DIR OUT [ROW...].

Each row is decoded into OUT/ROW, unless it is there already. The rows that take `map` apart start from the noise
models of the row `default`. Keys must end in -01 to -14.
"""

import json
import os
import sys
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest.mock import patch

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from scores import by_set

from kaldi_jud.adaptation.map_prior import Spreads
from kaldi_jud.cli.main import run
from kaldi_jud.kaldi.text import read_transcripts

BEST = f"--config={Path(__file__).parent.parent / 'conf/best.yaml'}"
MAP = "--noise=ark:{out}/default/noise.ark --updates=0 --adapt=map"
NOTHING = 1e-6


def spreads(**values: float) -> dict[str, object]:
    return {"kaldi_jud.adaptation.held_out.Spreads": partial(Spreads, **values)}


# A row's options, and the parts of the program that it swaps for others.
ROWS: dict[str, tuple[str, dict[str, object]]] = {
    "default": ("--adapt=none", {}),
    "best": (BEST, {}),
    "best-no-cmllr": (f"{BEST} --adapt=map", {}),
    "best-no-noise": (f"{BEST} --adapt-noise=false --updates=2", {}),
    "best-free-channel": (BEST, {"kaldi_jud.noise.update._CHANNEL_PRECISION": 0.0}),
    "best-one-round": (f"{BEST} --adapt-passes=1", {}),
    "best-vts": (f"{BEST} --method=vts", {}),
    "best-no-projections": (BEST, spreads(projections=NOTHING)),
    "cmllr": (f"{MAP} --adapt=cmllr", {}),
    "map": (MAP, {}),
    "map-not-held-out": (MAP, {"kaldi_jud.adaptation.held_out._teachers": lambda sums, _: list(sums.values())}),
    "map-no-linear": (MAP, spreads(linear=NOTHING)),
    "map-no-offsets": (MAP, spreads(shared_offsets=NOTHING, own_offsets=NOTHING)),
    "map-no-projections": (MAP, spreads(projections=NOTHING)),
    "map-no-vectors": (MAP, spreads(vectors=NOTHING)),
}


def measure(row: str, data: Path, model: Path, out: Path) -> float:
    """Gives the CPU seconds."""
    record = out / row / "seconds.json"
    if not record.exists():
        options, swaps = ROWS[row]
        with ExitStack() as stack:
            for target, value in swaps.items():
                stack.enter_context(patch(target, value))
            start = time.process_time()
            paths = map(str, (model / "graph", data, out / row))
            if run(["decode", f"--model={model}", *(part.format(out=out) for part in options.split()), *paths]):
                sys.exit(f"the row {row} failed")
            record.write_text(json.dumps(time.process_time() - start))
    return json.loads(record.read_text())


def main(data: Path, model: Path, out: Path, rows: list[str]) -> None:
    seconds = {row: measure(row, data, model, out) for row in rows}
    references = read_transcripts(data / "text")
    print("| row | A | B | C | D | all | CPU s |")
    for row in rows:
        print(f"| {row} | {by_set(references, read_transcripts(out / row / 'hyp.txt'))} | {seconds[row]:.0f} |")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:4]), sys.argv[4:] or list(ROWS))
