"""Times of words and phones, as CTM and as Praat's TextGrid."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

# A label, its start and end in seconds, and any confidence.
Interval = tuple[str, float, float, float | None]


def format_ctm(recording: str, channel: int, intervals: Iterable[Interval]) -> bytes:
    """`channel` counts from 0, and is negative if there is only one."""
    lines = []
    for label, start, end, confidence in intervals:
        times = (f"{seconds:.3f}".removesuffix("0") for seconds in (start, round(end, 3) - round(start, 3)))
        more = "" if confidence is None else f" {confidence:.2f}"
        lines.append(f"{recording} {max(channel, 0) + 1} {' '.join(times)} {label}{more}\n")
    return "".join(lines).encode()


def encode_textgrid(tiers: Mapping[str, list[Interval]], duration: float) -> bytes:
    from praatio import textgrid

    grid = textgrid.Textgrid(0, duration)
    for name, intervals in tiers.items():
        grid.addTier(
            textgrid.IntervalTier(name, [(start, end, label) for label, start, end, _ in intervals], 0, duration)
        )
    with tempfile.TemporaryDirectory(prefix="kaldi-jud-") as scratch:  # praatio writes only to a named file
        grid.save(str(Path(scratch, "grid")), "long_textgrid", includeBlankSpaces=True)
        return Path(scratch, "grid").read_bytes()
