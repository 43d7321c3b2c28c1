"""Splits Mini LibriSpeech into train, dev and test, and writes a lexicon and a bigram that covers dev and test."""

import argparse
import gzip
import random
import re
import sys
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path

from bigram import count_bigram, mix_with_english
from librispeech import Utterance, read_lexicon, read_lines, read_part, write_data, write_lexicon

TRAINING = "train-clean-5"


def draw_sentences(lines: Iterable[str], most: int, seed: int) -> list[list[str]]:
    """A reservoir sample, because LibriSpeech's text is too large to hold."""
    generator = random.Random(seed)
    kept: list[str] = []
    for index, line in enumerate(lines):
        if index < most:
            kept.append(line)
        elif (place := generator.randrange(index + 1)) < most:
            kept[place] = line
    sentences = (re.findall(r"\w+(?:'\w+)*", line.upper().replace("’", "'")) for line in kept)
    return [list(map(sys.intern, words)) for words in sentences if words]


def hold_out(
    utterances: list[Utterance], lexicon: Collection[str], speakers: int, needed: int
) -> dict[str, list[list[Utterance]]]:
    """For dev and test, each speaker's sentences that the lexicon covers. Those who say least are missed least."""
    usable: dict[str, list[Utterance]] = {}
    for utterance in utterances:
        if all(word in lexicon for word in utterance.words):
            usable.setdefault(utterance.speaker, []).append(utterance)
    ranked = sorted((spoken for spoken in usable.values() if len(spoken) >= needed), key=len)
    in_dev = max(speakers // 2, 1)
    if len(ranked) < speakers + in_dev:
        sys.exit(
            f"dev and test need {speakers + in_dev} speakers with {needed} sentences that the lexicon covers, and "
            f"there are {len(ranked)}. Lower --speakers, --dev-sentences or --test-sentences"
        )
    turns = [*(["test", "dev", "test"] * in_dev), "test"]
    chosen = list(zip(turns, ranked[: speakers + in_dev], strict=False))
    return {name: [spoken for turn, spoken in chosen if turn == name] for name in ("dev", "test")}


def plainest(utterances: list[Utterance], common: set[str], count: int) -> list[Utterance]:
    """Those with the smallest share of words outside `common`."""
    return sorted(utterances, key=lambda one: sum(word not in common for word in one.words) / len(one.words))[:count]


def close_vocabulary(spoken: set[str], ranked: list[str], size: int) -> set[str]:
    """The words of dev and test, and then the commonest others."""
    if len(spoken) > size:
        sys.exit(f"dev and test have {len(spoken)} different words. Raise --words to at least that")
    return spoken | set([word for word in ranked if word not in spoken][: size - len(spoken)])


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("give a whole number above 0")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("corpus", "lexicon"):
        parser.add_argument(f"--{name}", type=Path, required=True)
    parser.add_argument("--lm-text", type=Path, help="without it, the training transcripts and general English")
    parser.add_argument("--held-out", default=TRAINING, help="the part that gives the speakers of dev and test")
    for name in ("words", "lm-sentences", "speakers", "dev-sentences", "test-sentences"):
        parser.add_argument(f"--{name}", type=positive, required=True)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("out", type=Path)
    options = parser.parse_args()

    parts = {name: read_part(options.corpus, name) for name in dict.fromkeys((TRAINING, options.held_out))}
    lexicon, counts = read_lexicon(options.lexicon), {"dev": options.dev_sentences, "test": options.test_sentences}
    held = hold_out(parts[options.held_out], lexicon, options.speakers, max(counts.values()))
    held_speakers = {spoken[0].speaker for speakers in held.values() for spoken in speakers}
    train = [one for part in parts.values() for one in part if one.speaker not in held_speakers]
    if not train:
        sys.exit("dev and test take all the speakers, and leave none for training. Lower --speakers")

    lines = read_lines(options.lm_text) if options.lm_text else (" ".join(one.words) for one in train)
    text = draw_sentences(lines, options.lm_sentences, options.seed)
    ranked = [word for word, _ in Counter(word for words in text for word in words if word in lexicon).most_common()]
    if not ranked:
        source = options.lm_text or "the training text"
        sys.exit(f"{source} has no word of the lexicon. Give English text, with a sentence on each line")
    common = set(ranked[: options.words])
    sets = {name: [one for spoken in held[name] for one in plainest(spoken, common, counts[name])] for name in held}
    spoken = {word for utterances in sets.values() for one in utterances for word in one.words}
    vocabulary, sets["train"] = close_vocabulary(spoken, ranked, options.words), train
    bigram = count_bigram(text, vocabulary)
    if not options.lm_text:
        bigram = mix_with_english(bigram)

    for name, utterances in sets.items():
        write_data(options.out / name, utterances)
    write_lexicon(options.out / "lexicon.txt", lexicon, vocabulary.union(*(one.words for one in train)))
    (options.out / "bigram.arpa.gz").write_bytes(gzip.compress(bigram.arpa().encode(), mtime=0))
    sizes = ", ".join(f"{name} has {len(utterances)}" for name, utterances in sets.items())
    print(f"The bigram has {len(vocabulary)} words. Of the sentences, {sizes}.")


if __name__ == "__main__":
    main()
