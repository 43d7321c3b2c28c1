"""Results as text, Markdown and CSV."""

import csv
import io

from kaldi_jud.reporting.results import EVERYTHING, GROUPS, Rate, Result


def layout(rows: list[list[str]], style: str) -> str:
    """A table whose first row is its header."""
    if style == "csv":
        buffer = io.StringIO()
        # A spreadsheet would run a cell that starts like a formula.
        guarded = [["'" + cell if cell.startswith(tuple("=+-@\t\r")) else cell for cell in row] for row in rows]
        csv.writer(buffer, lineterminator="\n").writerows(guarded)
        return buffer.getvalue()
    if style == "markdown":
        rows = [rows[0], ["---"] + ["---:"] * (len(rows[0]) - 1), *rows[1:]]
        return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n" for row in rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() + "\n" for row in rows
    )


def _cell(rate: Rate | None) -> str:
    return "" if rate is None else f"{rate.wer:.1f} [{rate.low:.1f}, {rate.high:.1f}]"


def format_results(results: list[Result], style: str) -> str:
    """CSV has a row for each directory and subset. The other styles have a table of groups and one of conditions."""
    if style == "csv":
        rows = [["directory", "subset", "wer", "low", "high", "words"]]
        for result in results:
            for name, rate in result.rates.items():
                numbers = (f"{value:.2f}" for value in (rate.wer, rate.low, rate.high))
                rows.append([str(result.directory), name, *numbers, str(rate.words)])
        return layout(rows, style)
    names = {name for result in results for name in result.rates}
    groups = [name for name in (*GROUPS, EVERYTHING) if name in names]
    by_group = [[str(result.directory), *(_cell(result.rates.get(name)) for name in groups)] for result in results]
    text = layout([["WER % [95% interval]", *groups], *by_group], style)
    if conditions := sorted(names - set(groups)):
        by_condition = [[name, *(_cell(result.rates.get(name)) for result in results)] for name in conditions]
        text += "\n" + layout([["condition", *(result.directory.name for result in results)], *by_condition], style)
    return text
