"""Deciding from a first path whether the words in brackets were said."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from kaldi_jud.alignment.paths import Path
from kaldi_jud.alignment.transcript import Transcript
from kaldi_jud.alignment.words import Word


def _settled(words: list[Word], first_phones: dict[int, int]) -> Iterator[Word]:
    for _, run in groupby(enumerate(words), lambda pair: pair[1].aside and pair[1].aside.offset):
        members = dict(run)
        if (aside := (first := next(iter(members.values()))).aside) is None:
            yield from members.values()
            continue
        others, margin = {0, *(way[0][0] for way in aside.ways)}, 0
        for number, word in members.items():
            phones = 0 if word.is_noise or not word.pronunciations else len(word.pronunciations[0][0])
            margin += -phones if first_phones.get(number, 0) in others else phones
        if margin >= 0:
            yield from (replace(word, aside=None) for word in members.values())
        elif aside.noise is not None:
            yield replace(aside.noise, token=first.token)


def without_asides(transcript: Transcript, path: Path) -> Transcript:
    """An aside is speech if the path gives its own phones to at least half of it."""
    first_phones = {number: int(path.phones[start]) for number, start, _ in path.word_runs()}
    return replace(transcript, words=list(_settled(transcript.words, first_phones)))
