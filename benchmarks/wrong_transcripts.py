"""How well `align` finds wrong transcripts: wrong_transcripts.py LANG DATA_DIR MODEL OUT.

In every other transcript one word is replaced, removed or added, at a random place. New words come from the others.
"""

import csv
import random
import shutil
import sys
from pathlib import Path

import numpy as np

from kaldi_jud.cli.main import run
from kaldi_jud.formats.text import format_transcript, read_transcripts

KINDS = ("replaced", "removed", "added")


def corrupt(texts: dict[str, list[str]]) -> dict[str, str]:
    """Changes `texts`, and gives each key's kind of change."""
    chance, kinds = random.Random(0), {}
    vocabulary = sorted({word for words in texts.values() for word in words})
    for number, (key, words) in enumerate(list(texts.items())[::2]):
        kind, place = KINDS[number % len(KINDS)], chance.randrange(len(words))
        other = chance.choice([word for word in vocabulary if word != words[place]])
        words[place : place + (kind != "added")] = [other] * (kind != "removed")
        kinds[key] = kind
    return kinds


def separation(wrong: list[float], right: list[float]) -> str:
    above = np.mean(np.array(wrong)[:, None] > right)
    return f"{above:.2f} | {100 * np.mean(wrong > np.percentile(right, 90)):.0f}"


def main(lang: Path, data: Path, model: Path, out: Path) -> None:
    shutil.copytree(data, out / "data", copy_function=shutil.copyfile, dirs_exist_ok=True)
    kinds = corrupt(texts := read_transcripts(data / "text"))
    (out / "data/text").write_bytes(b"".join(format_transcript(*entry) for entry in texts.items()))
    if run(list(map(str, ["align", "--model", model, lang, out / "data", out / "aligned"]))):
        sys.exit(1)
    with (out / "aligned/utterances.csv").open(encoding="utf-8") as file:
        misfits = {row["utterance"]: float(row["misfit"] or "inf") for row in csv.DictReader(file)}
    right = [misfit for key, misfit in misfits.items() if key not in kinds]
    print("| word | area under the ROC curve | % found at 10% false alarms |")
    for name, wanted in {**{kind: [kind] for kind in KINDS}, "any": KINDS}.items():
        print(f"| {name} | {separation([misfits[key] for key in kinds if kinds[key] in wanted], right)} |")
    print("Right transcripts: median misfit {:.0f}, and a tenth above {:.0f}".format(*np.percentile(right, [50, 90])))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
