"""The map from a user's phones to a model's. Each line has a phone, and then one of the model's or several in a row."""

import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path

from kaldi_jud.alignment.stand_ins import StandIn
from kaldi_jud.errors import JudError
from kaldi_jud.formats.text import read_lines

PHONE_MAP = "phone_map.txt"
_HEADING = "# One of your phones, and what the model hears for it. The audio chooses among a phone's lines.\n"
_MOST_PHONES, _MOST_LINES = 4, 16  # in a row, and for one phone


def read_phone_map(path: Path, names: Collection[str]) -> dict[str, list[StandIn]]:
    """`names` are the model's phones."""
    found, own = dict[str, list[StandIn]](), {unicodedata.normalize("NFC", name): name for name in names}
    for number, line in read_lines(path):
        label, *phones = unicodedata.normalize("NFC", line).split()
        if label == "#":
            continue
        if lacking := [phone for phone in phones if phone not in own]:
            listed = " ".join(sorted(names))
            raise JudError(f"{path}, line {number}: the model has no phone '{lacking[0]}'. Use one of these: {listed}")
        if not 0 < len(phones) <= _MOST_PHONES:
            raise JudError(f"{path}, line {number}: give '{label}' from 1 to {_MOST_PHONES} of the model's phones")
        if (stand_in := tuple(map(own.__getitem__, phones))) not in found.setdefault(label, []):
            found[label].append(stand_in)
        if len(found[label]) > _MOST_LINES:
            raise JudError(f"{path}, line {number}: '{label}' has over {_MOST_LINES} lines. Keep the closest")
    return found


def encode_phone_map(stand_ins: Mapping[str, list[StandIn]]) -> bytes:
    lines = (f"{label}\t{' '.join(phones)}\n" for label in sorted(stand_ins) for phones in stand_ins[label])
    return (_HEADING + "".join(lines)).encode()
