"""Tables as text, Markdown and CSV."""

import csv
import io
import re

_FORMULA = re.compile(r"(?!-[0-9]+(\.[0-9]+)?\Z)[=+\-@\t\r]")  # a negative number is none


def layout(rows: list[list[str]], style: str) -> str:
    """A table whose first row is its header."""
    if style == "csv":
        buffer = io.StringIO()
        # A spreadsheet would run a cell that starts like a formula.
        guarded = [["'" + cell if _FORMULA.match(cell) else cell for cell in row] for row in rows]
        csv.writer(buffer, lineterminator="\n").writerows(guarded)
        return buffer.getvalue()
    if style == "markdown":
        rows = [rows[0], ["---"] + ["---:"] * (len(rows[0]) - 1), *rows[1:]]
        return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n" for row in rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
    return "".join(line.rstrip() + "\n" for line in lines)


def unguarded(cell: str) -> str:
    """A cell of our CSV, as it was before `layout`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell
