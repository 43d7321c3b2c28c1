"""Error rates for keys that end in their condition, -01 to -14."""

from collections.abc import Iterable

from kaldi_jud.reporting.results import GROUPS
from kaldi_jud.search.wer import WordErrors

Transcripts = dict[str, list[str]]
SETS = {**GROUPS, "all": range(1, 15)}


def errors(references: Transcripts, hypotheses: Transcripts, keys: Iterable[str]) -> WordErrors:
    return sum((WordErrors.between(references[key], hypotheses.get(key, [])) for key in keys), WordErrors())


def by_set(references: Transcripts, hypotheses: Transcripts) -> str:
    """The cells of a table's row."""
    keys = ([key for key in references if int(key[-2:]) in conditions] for conditions in SETS.values())
    return " | ".join(f"{errors(references, hypotheses, subset).wer:.1f}" for subset in keys)
