"""Writes the training data, without the speakers of the demo: prepare_data.py CORPUS LEXICON OUT DEMO_KEY..."""

import sys
from pathlib import Path

from librispeech import read_lexicon, read_part, write_data, write_lexicon


def main(corpus: Path, lexicon: Path, out: Path, demo_keys: set[str]) -> None:
    utterances = read_part(corpus, "train-clean-5")
    demo = [one for one in utterances if one.key in demo_keys]
    if missing := demo_keys - {one.key for one in demo}:
        sys.exit(f"{corpus} has no sentence {min(missing)}. Give --demo-sentences keys of train-clean-5")
    unmet = {one.speaker for one in demo}
    train, pronunciations = [one for one in utterances if one.speaker not in unmet], read_lexicon(lexicon)
    write_data(out / "train", train)
    write_data(out / "demo", demo)
    write_lexicon(out / "lexicon.txt", pronunciations, (word for one in train for word in one.words))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), Path(sys.argv[3]), set(sys.argv[4:]))
