"""Word error rates."""

from dataclasses import asdict, astuple, dataclass

import kaldialign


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
