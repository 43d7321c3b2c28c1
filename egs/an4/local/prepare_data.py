"""Writes a lexicon and the data directories train and test from a copy of AN4: prepare_data.py AN4 OUT."""

import re
import sys
from pathlib import Path


def main(corpus: Path, out: Path) -> None:
    dictionary = next(corpus.glob("**/an4.dic"), None)
    if dictionary is None:
        sys.exit(f"{corpus} has no an4.dic. Give the folder of AN4, with its etc/ and its audio")
    audio = {path.stem: path.resolve() for kind in ("sph", "flac", "wav") for path in corpus.glob(f"**/*.{kind}")}
    out.mkdir(parents=True, exist_ok=True)
    entries = (re.sub(r"\(\d+\)", "", line).split() for line in dictionary.read_text().splitlines())
    (out / "lexicon.txt").write_text("".join(" ".join(entry) + "\n" for entry in entries if entry))
    for name in ("train", "test"):
        utterances = {}
        for line in dictionary.with_name(f"an4_{name}.transcription").read_text().splitlines():
            *words, stem = re.sub(r"</?s>|[()]", " ", line).split()
            if stem not in audio:
                sys.exit(f"{corpus} has no {stem}.wav or {stem}.flac. Give a whole copy of AN4")
            sentence, speaker, _ = stem.split("-")
            # Keys of one length stay in order when a condition is appended.
            utterances[f"{speaker}-{sentence:_<5}"] = {
                "wav.scp": audio[stem],
                "text": " ".join(words),
                "utt2spk": speaker,
            }
        (out / name).mkdir(exist_ok=True)
        for file in ("wav.scp", "text", "utt2spk"):
            (out / name / file).write_text("".join(f"{key} {utterances[key][file]}\n" for key in sorted(utterances)))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
