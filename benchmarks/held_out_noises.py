"""Adaptive training on half of the noises, tested on both halves: held_out_noises.py AN4 MODEL_DIR OUT.

Each half of train_multi has the utterances of three noises, and those with none. Intervals resample sentences.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
from derive_data import sentence
from scores import errors

from kaldi_jud.cli.main import run
from kaldi_jud.formats.text import read_lines, read_map, read_transcripts

HALVES = {"first": ("boat", "babble", "dishes"), "second": ("city", "construction", "metro")}


def subset(source: Path, noises: tuple[str, ...], out: Path) -> list[str]:
    keys = [key for key, value in read_map(source / "utt2condition").items() if value.split()[1] in noises]
    shutil.copytree(source / "conf", out / "conf", copy_function=shutil.copyfile)
    for name in ("feats.scp", "text", "utt2spk"):
        (out / name).write_text(
            "".join(f"{line}\n" for _, line in read_lines(source / name) if line.split()[0] in keys)
        )
    return keys


def call(*arguments: object) -> None:
    if run(list(map(str, arguments))):
        sys.exit(1)


def main(an4: Path, model: Path, out: Path) -> None:
    references, counts = read_transcripts(an4 / "data/dev/text"), {}
    keys = {half: subset(an4 / "data/dev", noises, out / f"dev_{half}") for half, noises in HALVES.items()}
    for half, noises in HALVES.items():
        subset(an4 / "data/train_multi", ("none", *noises), out / f"train_{half}")
        call("train-adaptive", "--iterations=4", model, out / f"train_{half}", model, out / half)
    sentences = sorted({sentence(key) for key in references})
    for trained, directory in {"none": model, **{half: out / half for half in HALVES}}.items():
        for half, members in keys.items():
            result = out / f"decode_{trained}_{half}"
            call("decode", "--method=vts", "--model", directory, model / "graph", out / f"dev_{half}", result)
            found = read_transcripts(result / "hyp.txt")
            groups = ([key for key in members if sentence(key) == one] for one in sentences)
            counts[trained, half] = np.array([errors(references, found, group).errors for group in groups])
    before = counts["none", "first"] + counts["none", "second"]
    draws = np.random.default_rng(0).integers(len(sentences), size=(2000, len(sentences)))
    print("| noises | fewer errors, % | 95% interval |")
    for name, others in (("met", ("first", "second")), ("held out", ("second", "first"))):
        after = sum(counts[pair] for pair in zip(others, HALVES, strict=True))
        low, high = np.percentile(100 - 100 * after[draws].sum(1) / before[draws].sum(1), [2.5, 97.5])
        print(f"| {name} | {100 - 100 * after.sum() / before.sum():.1f} | {low:.1f} to {high:.1f} |")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
