"""Times of words and phones, as CTM."""

from collections.abc import Iterable

# A label, its start and end in seconds, and any confidence.
Interval = tuple[str, float, float, float | None]


def format_ctm(file: str, channel: str, intervals: Iterable[Interval]) -> bytes:
    lines = []
    for label, start, end, confidence in intervals:
        times = (f"{seconds:.3f}".removesuffix("0") for seconds in (start, round(end, 3) - round(start, 3)))
        more = "" if confidence is None else f" {confidence:.2f}"
        lines.append(f"{file} {channel} {' '.join(times)} {'_'.join(label.split())}{more}\n")
    return "".join(lines).encode()
