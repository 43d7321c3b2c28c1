"""Splits Mini LibriSpeech into train, dev and test, and writes a lexicon and a bigram that covers dev and test."""

import argparse
import gzip
import math
import random
import re
import sys
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

START, END = "<s>", "</s>"
DISCOUNT = 0.75
LEAST_COUNT = 2  # rarer pairs are left to the back-off, which keeps the graph small


@dataclass(frozen=True)
class Utterance:
    key: str
    words: tuple[str, ...]
    audio: Path

    @property
    def speaker(self) -> str:
        return self.key.partition("-")[0]


def read_lines(path: Path) -> Iterator[str]:
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8", errors="replace") as lines:
            yield from (line for line in lines if line.strip())
    except (OSError, EOFError) as error:
        sys.exit(f"cannot read {path}: {error}. Give a whole text file")


def read_part(corpus: Path, name: str) -> list[Utterance]:
    utterances = []
    for transcript in sorted(corpus.glob(f"{name}/*/*/*.trans.txt")):
        for line in read_lines(transcript):
            key, *words = line.split()
            audio = transcript.parent.resolve() / f"{key}.flac"
            if not re.fullmatch(r"[0-9]+-[0-9]+-[0-9]+", key) or not words or not audio.is_file():
                sys.exit(f"{transcript}: {key} is not a LibriSpeech key with words and a FLAC file. Give a whole copy")
            utterances.append(Utterance(key, tuple(words), audio))
    if not utterances:
        sys.exit(f"{corpus} has no transcripts in {name}. Give the folder that holds train-clean-5 and dev-clean-2")
    return utterances


def read_lexicon(path: Path) -> dict[str, set[str]]:
    """Each word's pronunciations, without stress. The CMU dictionary's comments and numbered variants are allowed."""
    lexicon: dict[str, set[str]] = {}
    for line in read_lines(path):
        if entry := re.fullmatch(r"([A-Z']+)(?:\(\d+\))?\s+(\S.*)", line.partition("#")[0].strip().upper()):
            lexicon.setdefault(entry[1], set()).add(" ".join(phone.rstrip("012") for phone in entry[2].split()))
    if not lexicon:
        sys.exit(f"{path} has no pronunciations. Give a word and its phones on each line")
    return lexicon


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
    utterances: list[Utterance], lexicon: Collection[str], common: set[str], speakers: int, sentences: dict[str, int]
) -> dict[str, list[Utterance]]:
    """For each set, its speakers' sentences with the smallest share of words outside `common`."""
    usable: dict[str, list[Utterance]] = {}
    for utterance in utterances:
        if all(word in lexicon for word in utterance.words):
            usable.setdefault(utterance.speaker, []).append(utterance)
    needed, wanted = max(sentences.values()), speakers * len(sentences)
    ranked = sorted((own for own in usable.values() if len(own) >= needed), key=len, reverse=True)
    if len(ranked) < wanted:
        sys.exit(
            f"dev and test need {wanted} speakers with {needed} sentences that the lexicon covers, and dev-clean-2 "
            f"has {len(ranked)}. Lower --speakers, --dev-sentences or --test-sentences"
        )

    def rarity(utterance: Utterance) -> float:
        return sum(word not in common for word in utterance.words) / len(utterance.words)

    return {
        name: [one for own in ranked[turn : wanted : len(sentences)] for one in sorted(own, key=rarity)[:count]]
        for turn, (name, count) in enumerate(sentences.items())
    }


def close_vocabulary(spoken: set[str], ranked: list[str], size: int) -> set[str]:
    """The words of dev and test, and then the commonest others."""
    if len(spoken) > size:
        sys.exit(f"dev and test have {len(spoken)} different words. Raise --words to at least that")
    return spoken | set([word for word in ranked if word not in spoken][: size - len(spoken)])


def bigram(sentences: list[list[str]], vocabulary: set[str]) -> str:
    """An ARPA model: absolute discounting, interpolated with an add-one unigram. Other words break a pair."""
    counts = Counter(dict.fromkeys([*vocabulary, END], 1))
    pairs: Counter[tuple[str, str]] = Counter()
    for words in sentences:
        for first, second in pairwise([START, *words, END]):
            if second in counts:
                counts[second] += 1
                if first == START or first in vocabulary:
                    pairs[first, second] += 1
    total = counts.total()
    seen: Counter[str] = Counter()
    for (first, _), count in pairs.items():
        seen[first] += count
    shares = {pair: (count - DISCOUNT) / seen[pair[0]] for pair, count in pairs.items() if count >= LEAST_COUNT}
    back_off = dict.fromkeys([START, *counts], 1.0)
    for (first, _), share in shares.items():
        back_off[first] -= share
    lines = ["\\data\\", f"ngram 1={len(counts) + 1}", f"ngram 2={len(shares)}", "", "\\1-grams:"]
    for word in sorted(back_off):
        weight = -99 if word == START else math.log10(counts[word] / total)
        lines.append(f"{weight:.6f}\t{word}\t{math.log10(back_off[word]):.6f}")
    lines += ["", "\\2-grams:"]
    for (first, second), share in sorted(shares.items()):
        lines.append(f"{math.log10(share + back_off[first] * counts[second] / total):.6f}\t{first} {second}")
    return "\n".join([*lines, "", "\\end\\", ""])


def write_data(folder: Path, utterances: list[Utterance]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    utterances = sorted(utterances, key=lambda one: one.key)
    (folder / "wav.scp").write_text("".join(f"{one.key} {one.audio}\n" for one in utterances))
    (folder / "text").write_text("".join(f"{one.key} {' '.join(one.words)}\n" for one in utterances))
    (folder / "utt2spk").write_text("".join(f"{one.key} {one.speaker}\n" for one in utterances))


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("give a whole number above 0")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("corpus", "lexicon", "lm-text"):
        parser.add_argument(f"--{name}", type=Path, required=True)
    for name in ("words", "lm-sentences", "speakers", "dev-sentences", "test-sentences"):
        parser.add_argument(f"--{name}", type=positive, required=True)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("out", type=Path)
    options = parser.parse_args()

    train, others = (read_part(options.corpus, name) for name in ("train-clean-5", "dev-clean-2"))
    lexicon = read_lexicon(options.lexicon)
    text = draw_sentences(read_lines(options.lm_text), options.lm_sentences, options.seed)
    ranked = [word for word, _ in Counter(word for words in text for word in words if word in lexicon).most_common()]
    if not ranked:
        sys.exit(f"{options.lm_text} has no word of the lexicon. Give English text, with a sentence on each line")

    sentences = {"dev": options.dev_sentences, "test": options.test_sentences}
    sets = hold_out(others, lexicon, set(ranked[: options.words]), options.speakers, sentences)
    held = [one for utterances in sets.values() for one in utterances]
    vocabulary = close_vocabulary({word for one in held for word in one.words}, ranked, options.words)
    held_speakers = {one.speaker for one in held}
    sets["train"] = [one for one in train + others if one.speaker not in held_speakers]

    for name, utterances in sets.items():
        write_data(options.out / name, utterances)
    known = vocabulary | {word for one in sets["train"] for word in one.words if word in lexicon}
    entries = sorted(f"{word} {phones}\n" for word in known for phones in lexicon[word])
    (options.out / "lexicon.txt").write_text("".join(entries))
    (options.out / "bigram.arpa.gz").write_bytes(gzip.compress(bigram(text, vocabulary).encode(), mtime=0))
    sizes = ", ".join(f"{name} has {len(utterances)}" for name, utterances in sets.items())
    print(f"The bigram has {len(vocabulary)} words. Of the sentences, {sizes}.")


if __name__ == "__main__":
    main()
