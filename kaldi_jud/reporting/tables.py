"""Results as text, Markdown and CSV."""

from kaldi_jud.reporting.results import EVERYTHING, GROUPS, Rate, Result
from kaldi_jud.tabular import layout


def _cell(rate: Rate | None) -> str:
    if rate is None:
        return ""
    return f"{rate.wer:.1f}" if rate.low is None else f"{rate.wer:.1f} [{rate.low:.1f}, {rate.high:.1f}]"


def format_results(results: list[Result], style: str) -> str:
    """CSV has a row for each directory and subset. The other styles have a table of groups and one of conditions."""
    if style == "csv":
        rows = [["directory", "subset", "wer", "low", "high", "words", "errors"]]
        for result in results:
            for name, rate in result.rates.items():
                numbers = ("" if value is None else f"{value:.2f}" for value in (rate.wer, rate.low, rate.high))
                rows.append([str(result.directory), name, *numbers, str(rate.words), str(rate.errors)])
        return layout(rows, style)
    names = {name for result in results for name in result.rates}
    groups = [name for name in (*GROUPS, EVERYTHING) if name in names]
    by_group = [[str(result.directory), *(_cell(result.rates.get(name)) for name in groups)] for result in results]
    text = layout([["WER % [95% interval]", *groups], *by_group], style)
    if conditions := sorted(names - set(groups)):
        by_condition = [[name, *(_cell(result.rates.get(name)) for result in results)] for name in conditions]
        text += "\n" + layout([["condition", *(result.directory.name for result in results)], *by_condition], style)
    return text
