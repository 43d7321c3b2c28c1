"""Times of words and phones, as CTM and as Praat's TextGrid."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from kaldi_jud.errors import JudError

# A label, its start and end in seconds, and any confidence.
Interval = tuple[str, float, float, float | None]


def format_ctm(file: str, channel: str, intervals: Iterable[Interval]) -> bytes:
    lines = []
    for label, start, end, confidence in intervals:
        times = (f"{seconds:.3f}".removesuffix("0") for seconds in (start, round(end, 3) - round(start, 3)))
        more = "" if confidence is None else f" {confidence:.2f}"
        lines.append(f"{file} {channel} {' '.join(times)} {label}{more}\n")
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


def read_textgrid(path: Path) -> dict[str, list[Interval]]:
    """The labelled intervals of each tier. A point is an interval of no length."""
    from praatio import textgrid
    from praatio.utilities.errors import PraatioException

    try:
        grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=False, reportingMode="silence")
    except (PraatioException, OSError, ValueError, LookupError):
        raise JudError(f"{path} is not a TextGrid that can be read. Save it from Praat as a text file") from None
    return {tier.name: [(own[-1], own[0], own[-2], None) for own in tier.entries] for tier in grid.tiers}
