"""Prints a Markdown table from the CSV of `kaldi-jud report`: table.py TITLE COLUMNS LABEL DIR [LABEL DIR]... <CSV

COLUMNS are subsets, each with any heading after a colon. DIR=NAME adds that row of published.txt, in brackets.
"""

import csv
import statistics
import sys
from pathlib import Path

GROUPS = {"A": range(1), "B": range(1, 7), "C": range(7, 8), "D": range(8, 14), "all": range(14)}


def read_published() -> dict[str, dict[str, float]]:
    published = {}
    for line in Path(__file__).with_name("published.txt").read_text().splitlines():
        if not line.startswith("#"):
            name, *numbers = line.split()
            rates = [float(number) for number in numbers]
            if len(rates) == len(GROUPS):
                published[name] = dict(zip(GROUPS, rates, strict=True))
            else:
                published[name] = {f"{number:02}": rate for number, rate in enumerate(rates, 1)}
                published[name] |= {
                    group: statistics.mean(rates[n] for n in members) for group, members in GROUPS.items()
                }
    return published


def cell(measured: dict[str, str] | None, published: float | None) -> str:
    rate = "-"
    if measured:  # from the count of errors, so as not to round twice
        rate = f"{100 * int(measured['errors']) / int(measured['words']):.1f}"
    return rate if published is None else f"{rate} ({published:.1f})"


def seconds(directory: str) -> str:
    path = Path(directory, ".seconds")
    return path.read_text().split()[1] if path.exists() else "-"


def main(title: str, columns: list[str], rows: list[str]) -> None:
    measured: dict[str, dict[str, dict[str, str]]] = {}
    for row in csv.DictReader(sys.stdin):
        measured.setdefault(row["directory"], {})[row["subset"]] = row
    if not measured:  # the report has said why
        sys.exit(1)
    subsets, published = [column.partition(":")[0] for column in columns], read_published()
    headings = [column.split(":")[-1].replace("_", " ") for column in columns]
    lines = [["system", *headings, "95% interval", "seconds"], ["---"] * (len(columns) + 3)]
    for label, place in zip(rows[::2], rows[1::2], strict=True):
        directory, _, name = f"exp/{place}".partition("=")
        ours, theirs = measured[directory], published.get(name, {})
        interval = " to ".join(f"{float(ours['all'][end]):.1f}" for end in ("low", "high") if ours["all"][end])
        cells = (cell(ours.get(subset), theirs.get(subset)) for subset in subsets)
        lines.append([label, *cells, interval or "-", seconds(directory)])
    print(f"\n## {title} ({int(ours['all']['words']):,} words)\n")
    print("\n".join(f"| {' | '.join(line)} |" for line in lines))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2].split(), sys.argv[3:])
