"""Prints tables 1 to 3 of the UT paper as Markdown, from the CSV files of `kaldi-jud report`."""

import csv
import statistics
import sys
from pathlib import Path

GROUPS = ["A", "B", "C", "D", "all"]
CONDITIONS = [f"{number:02}" for number in range(1, 15)]
TABLE_1 = {
    "Clean GMM": "gmm_clean/none",
    "Multi-condition GMM": "gmm_multi/none",
    "Clean SGMM": "sgmm_clean/none",
    "Multi-condition SGMM": "sgmm_multi/none",
    "JUD-VTS, first guess": "sgmm_clean/vts_0",
    "JUD-VTS, one update": "sgmm_clean/vts_1",
    "JUD-VTS, two updates": "sgmm_clean/vts_2",
    "those noise models, with UT": "sgmm_clean/vts_ut",
    "JUD-UT, first guess": "sgmm_clean/ut_0",
    "JUD-UT, one update": "sgmm_clean/ut_1",
    "JUD-UT, two updates": "sgmm_clean/ut_2",
}


def read_published() -> dict[str, dict[str, float]]:
    published = {}
    for line in Path(__file__).with_name("published.txt").read_text().splitlines():
        if not line.startswith("#"):
            name, *numbers = line.split()
            rates = [float(number) for number in numbers]
            published[name] = dict(zip(GROUPS if len(rates) == len(GROUPS) else CONDITIONS, rates, strict=True))
            published[name].setdefault("all", statistics.mean(rates))
    return published


def main(files: list[str]) -> None:
    published = read_published()
    measured: dict[str, dict[str, dict[str, str]]] = {}
    for file in files:
        for row in csv.DictReader(Path(file).read_text().splitlines()):
            measured.setdefault(row["directory"].removeprefix("exp/"), {})[row["subset"]] = row

    def table(title: str, corner: str, rows: dict[str, str], columns: list[str]) -> None:
        words = measured[next(iter(rows.values()))]["all"]["words"]
        print(f"\n## {title} ({words} words)\n")
        print("|", " | ".join([corner, *columns, "95% interval"]), "|")
        print("| --- " * (len(columns) + 2) + "|")
        for label, name in rows.items():
            own, theirs = measured[name], published.get(name)
            cells = [f"{float(own[c]['wer']):.1f}" + (f" ({theirs[c]:.1f})" if theirs else "") for c in columns]
            interval = " to ".join(f"{float(own['all'][end]):.1f}" for end in ("low", "high") if own["all"][end])
            print("|", " | ".join([label, *cells, interval]), "|")

    print("# Word error rates in %\n\nIn brackets: the Aurora 4 figures of Lu, Ghoshal and Renals 2012.")
    table("Table 1: no phase term", "system", TABLE_1, GROUPS)
    for number, method in ((2, "ut"), (3, "vts")):
        sweep = {name.rpartition("_")[2]: name for name in measured if f"/sweep_{method}_" in name}
        table(f"Table {number}: JUD-{method.upper()} by phase factor", "alpha", sweep, [*CONDITIONS, "all"])


if __name__ == "__main__":
    main(sys.argv[1:])
