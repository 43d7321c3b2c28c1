"""Times of words and phones, as CTM."""

from collections.abc import Iterable

# A label, its start and end in seconds, and any confidence.
Interval = tuple[str, float, float, float | None]


def format_ctm(rows: Iterable[tuple[str, str, Interval]]) -> bytes:
    """Each row has a file and a channel. sclite needs them in order, and then the times."""
    lines = []
    for file, channel, (label, start, end, confidence) in sorted(rows, key=lambda row: (*row[:2], row[2][1])):
        times = (f"{seconds:.3f}".removesuffix("0") for seconds in (start, round(end, 3) - round(start, 3)))
        more = "" if confidence is None else f" {confidence:.2f}"
        lines.append(f"{file} {channel} {' '.join(times)} {'_'.join(label.split())}{more}\n")
    return "".join(lines).encode()
