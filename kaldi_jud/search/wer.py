"""Word error rates, and what they leave out."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import asdict, astuple, dataclass

import kaldialign

from kaldi_jud.errors import log

_MARK = re.compile(r"<.+>|\[.+\]|!SIL|!sil")
_MANY_UNKNOWN = 0.3
_PUNCTUATION = '.,;:!?"“”()…–—'
Transcripts = dict[str, list[str]]


@dataclass(frozen=True)
class WordErrors:
    words: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @classmethod
    def between(cls, reference: list[str], hypothesis: list[str]) -> "WordErrors":
        if not reference:
            return cls(insertions=len(hypothesis))
        counts = kaldialign.edit_distance(reference, hypothesis)
        return cls(len(reference), counts["sub"], counts["del"], counts["ins"])

    def __add__(self, other: "WordErrors") -> "WordErrors":
        return WordErrors(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """In per cent."""
        return 100 * self.errors / max(self.words, 1)

    def to_dict(self) -> dict[str, float]:
        return {"wer": round(self.wer, 4), "errors": self.errors, **asdict(self)}


def without_marks(sides: Iterable[Transcripts], ignored: Collection[str] = ()) -> list[Transcripts]:
    """Kaldi's recipes do not score marks such as <UNK> and [noise]. This says which it leaves out."""
    marks, results = Counter[str](), []
    for side in sides:
        marks.update(word for words in side.values() for word in words if _MARK.fullmatch(word) or word in ignored)
        results.append({key: [word for word in words if word not in marks] for key, words in side.items()})
    if marks:
        log(f"{marks.total()} marks are not scored: {' '.join(word for word, _ in marks.most_common(5))}")
    return results


def respelt(references: Transcripts, vocabulary: Collection[str]) -> Transcripts:
    """As the `vocabulary` spells them, where only letter case or punctuation differs. Neither can be heard."""
    known, spellings = set(vocabulary), {word.casefold(): word for word in sorted(vocabulary)}

    def spelling(word: str) -> str:
        if word in known or _MARK.fullmatch(word):
            return word
        forms = word.casefold(), word.strip(_PUNCTUATION).casefold()
        return next((spellings[form] for form in forms if form in spellings), word if forms[1] else "")

    found = {key: list(filter(None, map(spelling, words))) for key, words in references.items()}
    if found != references:
        log("The references are scored in the letter case of the recogniser's words, and without punctuation")
    return found


def check_vocabulary(references: Transcripts, vocabulary: Collection[str], source: object) -> None:
    """Warns if many words could never be recognised."""
    known, words = set(vocabulary), [word for said in references.values() for word in said if not _MARK.fullmatch(word)]
    if len(unknown := [word for word in words if word not in known]) > _MANY_UNKNOWN * len(words):
        log(
            f"The text of {source} has {len(unknown)} of {len(words)} words, such as {unknown[0]!r}, that words.txt "
            "lacks. They count as errors: write them as the graph does",
            "WARNING",
        )
