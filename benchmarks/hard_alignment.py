"""Word times and confidences where aligning is hard: hard_alignment.py SHARED OUT [SET...]. It can resume.

It uses the English model, on the sets of hard_sets.py and the conditions of TIMIT. A name with `wrong_` in front is
that set with each transcript replaced by another of about its length. `calls_text` is scored against our own times for
`calls`, since nobody has marked those.
"""

import csv
import random
import shutil
import sys
from collections import defaultdict
from pathlib import Path

import kaldialign
import numpy as np
from hard_sets import Sets, write_table
from measure import run

from kaldi_jud.formats.text import read_map

CONDITIONS = ["clean", "noise", "room", "both", "long"]
SETS = [*CONDITIONS, *(name for name in vars(Sets) if not name.startswith("_"))]
SETS += [f"wrong_{name}" for name in ("clean", "noise", "both", "rooms", "calls", "field")]
BANDS = (0, 0.5, 0.7, 0.8, 0.9, 1.01)


def read_ctm(path: Path) -> dict[str, list[tuple]]:
    """Each word with its start, its end and any confidence."""
    words = defaultdict(list)
    for key, _, start, length, word, *more in map(str.split, path.read_text().splitlines()):
        words[key].append((word.lower(), float(start), float(start) + float(length), *map(float, more)))
    return words


def swap_texts(data: Path) -> None:
    texts, choose, swapped = read_map(data / "text"), random.Random(0).choice, {}
    for key, text in texts.items():
        words = set(text.split())
        others = {other for other in texts.values() if len(words & set(other.split())) <= 0.3 * len(words)}
        swapped[key] = choose(sorted(others, key=lambda other: (abs(len(other) - len(text)), other))[:4])
    write_table(data / "text", swapped)


def aligned(shared: Path, out: Path, name: str) -> Path:
    data, folder, plain = out / name, out / f"aligned_{name}", name.removeprefix("wrong_")
    if not (out / plain).exists():
        sets = Sets(shared, out / plain)
        sets.tools["make"](shared / "timit", out) if plain in CONDITIONS else getattr(sets, plain)()
    if not data.exists():
        swap_texts(shutil.copytree(out / plain, data, ignore=shutil.ignore_patterns("wav", "people.ctm")))
    run("align", *data.glob("words.dict"), data, folder)
    return folder


def word_errors(truth: dict[str, list[tuple]], found: dict[str, list[tuple]]) -> np.ndarray:
    """(words that both have, 3): the errors of the start and the end in ms, and the confidence."""
    rows = []
    for key in truth:
        sides = truth[key], found[key]
        rest = [iter(side) for side in sides]
        for pair in kaldialign.align(*([word[0] for word in side] for side in sides), "*", True):
            a, b = (next(side) if name != "*" else None for name, side in zip(pair, rest, strict=True))
            rows += [(1000 * abs(a[1] - b[1]), 1000 * abs(a[2] - b[2]), b[3])] if pair[0] == pair[1] else []
    return np.array(rows)


def main(shared_name: str, out_name: str, *names: str) -> None:
    shared, out, marked = Path(shared_name).resolve(), Path(out_name).resolve(), [np.zeros((0, 3))]
    print("| set | doubtful | mean error, ms | words lost | words 100 ms off | of those, among the least sure tenth |")
    for name in names or SETS:
        folder, reference = aligned(shared, out, name), out / name / "people.ctm"
        reference = aligned(shared, out, "calls") / "ctm" if name == "calls_text" else reference
        with (folder / "utterances.csv").open() as file:
            doubts = ["Check" in row["problem"] for row in csv.DictReader(file)]
        cells = [name, f"{sum(doubts)} of {len(doubts)}"]
        if reference.exists():
            errors = word_errors(truth := read_ctm(reference), read_ctm(folder / "ctm"))
            is_far, is_unsure = errors[:, :2].max(1) > 100, errors[:, 2] <= np.quantile(errors[:, 2], 0.1)
            lost = sum(map(len, truth.values())) - len(errors)
            cells += [f"{errors[:, :2].mean():.1f}", lost, is_far.sum(), (is_far & is_unsure).sum()]
            marked += [errors] * (name != "calls_text")
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    errors = np.concatenate(marked)
    print("\n| confidence | words | their mean confidence | share with both edges within 50 ms |")
    for number, low in enumerate(BANDS[:-1]):
        if len(band := errors[np.digitize(errors[:, 2], BANDS) == number + 1]):
            print(f"| from {low} | {len(band)} | {band[:, 2].mean():.2f} | {(band[:, :2].max(1) <= 50).mean():.2f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
