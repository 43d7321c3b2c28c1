"""Reading a word from its letters, in a language that is spelt as it is said."""

import unicodedata
from dataclasses import dataclass
from functools import cached_property

from kaldi_jud.alignment.ipa import is_mark, phones_in, with_marks_attached


def spelt(text: str) -> str:
    """Unlike `folded`, it keeps the raised letters of the IPA."""
    return unicodedata.normalize("NFD", text.lower().replace("’", "'"))


@dataclass(frozen=True)
class Letters:
    """The `table` has the phones of some `spelt` letters, or groups of them. Any other letter is taken as the IPA."""

    table: dict[str, list[str]]

    @cached_property
    def _longest(self) -> int:
        return max(map(len, self.table), default=0)

    def phones(self, word: str) -> list[str]:
        """The longest group wins. A mark that the table lacks, such as a tone's, stays on its letter's phone."""
        fields, rest, word, at = list[str](), "", spelt(word), 0
        while at < len(word):
            groups = (word[at : at + size] for size in range(self._longest, 0, -1))
            if group := next(filter(self.table.__contains__, groups), ""):
                fields += phones_in(rest) + self.table[group]
                rest = ""
            elif fields and not rest and is_mark(word[at]):
                fields.append(word[at])
            else:
                rest += word[at]
            at += len(group) or 1
        return [unicodedata.normalize("NFC", phone) for phone in with_marks_attached(fields + phones_in(rest))]
