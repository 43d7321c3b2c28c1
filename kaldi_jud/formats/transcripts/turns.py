"""The record that every kind of transcript is read into."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import groupby

from kaldi_jud.formats.elan import Elan
from kaldi_jud.formats.textgrid import Tier

_LEAST_ROOM, _MORE_ROOM = 0.5, 1.0  # in seconds, for turns that have no times between two that have


@dataclass(frozen=True)
class Turn:
    """What `speaker`, who may have no name, says from `start` to `end` in seconds; or in the whole recording.

    Turns in a row with one `passage` number share those times, and the audio has to show where each lies. `marks` are
    the intervals of its tokens, if each has one.
    """

    text: str
    speaker: str = ""
    start: float | None = None
    end: float = -1.0
    passage: int | None = None
    marks: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Transcription:
    """`tiers` are the file's own, if it has tiers. Its `speakers` are then in their order."""

    turns: list[Turn]
    tiers: list[Tier] = field(default_factory=list)
    elan: Elan | None = None

    @property
    def speakers(self) -> list[str]:
        return list(dict.fromkeys(turn.speaker for turn in self.turns))


def passage(turns: Iterable[Turn], number: int = 0, start: float | None = None, end: float = -1.0) -> list[Turn]:
    """Those turns within those times, each joined to the next if it is the same speaker's."""
    runs = groupby(turns, lambda turn: turn.speaker)
    joined = [Turn("\n".join(turn.text for turn in run), speaker, start, end) for speaker, run in runs]
    return [replace(turn, passage=number) for turn in joined] if len(joined) > 1 else joined


def in_their_places(turns: list[Turn]) -> list[Turn]:
    """Turns that have no times lie between those around them that have."""
    runs, placed = [list(run) for _, run in groupby(turns, lambda turn: turn.start is None)], list[Turn]()
    for number, run in enumerate(runs):
        if run[0].start is not None:
            placed += run
        elif len(runs) == 1:
            placed += passage(run)
        else:
            start = runs[number - 1][-1].end if number else 0.0
            end = (runs[number + 1][0].start or 0.0) if number + 1 < len(runs) else -1.0
            if 0 <= end < start + _LEAST_ROOM:  # they must overlap their neighbours
                start, end = max(min(start, end) - _MORE_ROOM, 0), max(start, end) + _MORE_ROOM
            placed += passage(run, number, start, end)
    return placed
