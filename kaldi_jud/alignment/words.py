"""A word of a transcript, with the ways in which it may be said."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

# Costs, beside even odds of a pause: after a pause, straight after a word, before a pause, and straight before a word.
Pauses = tuple[float, float, float, float]
EVEN: Pauses = (0.0, 0.0, 0.0, 0.0)
# Phones, the cost of choosing them, and those of what is around them.
Pronunciation = tuple[tuple[int, ...], float, Pauses]
Entries = Mapping[str, Iterable[Pronunciation]]

LONGEST_WORD = 100  # in letters. A longer token is neither taken apart nor read as a number
_HESITATION = re.compile(r"[aäeöu]+h+m*|u+m+|[äe]+m{2,}|e+r+m+|e+u+h+|h+m+|m[hm]+", re.IGNORECASE)


@dataclass(frozen=True)
class Aside:
    """Words that may only be a transcriber's remark, which starts at `offset` in the text.

    Each of them may be said in the other `ways`. If most are, the remark is one word, the `noise`, or else nothing.
    """

    offset: int
    ways: tuple[Pronunciation, ...]
    noise: "Word | None"


@dataclass(frozen=True)
class Word:
    """`text` is as it was typed, less the punctuation around it and any marks. One that `is_noise` may be any sound.

    `token` counts the runs of white space before it.
    """

    text: str
    pronunciations: list[Pronunciation]
    is_known: bool
    is_noise: bool = False
    token: int = 0
    aside: Aside | None = None

    @property
    def ways(self) -> list[Pronunciation]:
        """All that a search may choose among."""
        return self.pronunciations if self.aside is None else [*self.pronunciations, *self.aside.ways]

    @property
    def is_guessed(self) -> bool:
        return not (self.is_known or self.is_noise)

    @property
    def is_hesitation(self) -> bool:
        return bool(_HESITATION.fullmatch(self.text[:LONGEST_WORD]))

    @property
    def is_telling(self) -> bool:
        """Whether its fit says anything about the transcript. One that may be any sound always fits."""
        return not (self.is_noise or self.is_hesitation)
