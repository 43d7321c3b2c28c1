"""The share of word boundaries over 50 ms from a reference's: boundaries.py REFERENCE_CTM DATA_DIR CTM...

The reference is that of each sentence's clean copy. Every word's start and end count, and all those of an utterance
that a CTM lacks count as missed.
"""

import sys
from pathlib import Path

import numpy as np
from derive_data import sentence
from scores import SETS

from kaldi_jud.kaldi.text import read_lines, read_map

TOLERANCE = 0.0501


def read_ctm(path: Path) -> dict[str, list[tuple[float, float]]]:
    times: dict[str, list[tuple[float, float]]] = {}
    for _, line in read_lines(path):
        key, _, start, duration = line.split()[:4]
        times.setdefault(key, []).append((float(start), float(start) + float(duration)))
    return times


def main(reference: Path, data: Path, *others: Path) -> None:
    truth = {sentence(key): np.array(times) for key, times in read_ctm(reference).items()}
    keys = list(read_map(data / "text"))
    print("| ctm | A | B | C | D | all | failed |")
    for path in others:
        found, missed = read_ctm(path), {}
        for key in keys:
            own = truth[sentence(key)]
            missed[key] = (np.abs(own - found.get(key, np.inf)) > TOLERANCE).ravel()
        parts = ([missed[key] for key in keys if int(key[-2:]) in conditions] for conditions in SETS.values())
        cells = " | ".join(f"{100 * np.concatenate(part).mean():.1f}" if part else "" for part in parts)
        print(f"| {path} | {cells} | {sum(key not in found for key in keys)} |")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
