"""Reading LibriSpeech and a lexicon, and writing them as Kaldi's scripts want them."""

import gzip
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path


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
        sys.exit(f"{corpus} has no transcripts in {name}. Give the folder that holds {name}")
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


def write_data(folder: Path, utterances: list[Utterance]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    utterances = sorted(utterances, key=lambda one: one.key)
    (folder / "wav.scp").write_text("".join(f"{one.key} {one.audio}\n" for one in utterances))
    (folder / "text").write_text("".join(f"{one.key} {' '.join(one.words)}\n" for one in utterances))
    (folder / "utt2spk").write_text("".join(f"{one.key} {one.speaker}\n" for one in utterances))


def write_lexicon(path: Path, lexicon: dict[str, set[str]], words: Iterable[str]) -> None:
    """Of those `words` that it has."""
    path.write_text("".join(sorted(f"{word} {phones}\n" for word in set(words) for phones in lexicon.get(word, ()))))
