"""The names of a model's phones. A model holds only numbers, so a table is checked against those and their HMMs."""

import re
from pathlib import Path

from kaldi_jud.alignment.phones import plain_names
from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.aligner_models import find_meta, phone_tables
from kaldi_jud.kaldi.text import read_symbols
from kaldi_jud.kaldi.transitions import TransitionModel

_NOT_A_PHONE = re.compile(r"#([0-9]+|nonterm.*)")


def _misfit(table: dict[int, str], transitions: TransitionModel, silences: int | None = None) -> str | None:
    """Why `table` cannot be the model's. The first `silences` phones, and no others, are to share an HMM."""
    hmms = transitions.entry_of_phone
    names = {n: name for n, name in plain_names(table).items() if n in hmms or (n and not _NOT_A_PHONE.fullmatch(name))}
    if len(names) != len(hmms):
        return f"it names {len(names)} phones, and the model has {len(hmms)}"
    if lacking := hmms.keys() - names.keys():
        return f"it has no name for the model's phone {min(lacking)}"
    firsts: dict[str, int] = {}
    for number, name in names.items():
        if len(transitions.entries[hmms[number]]) != len(transitions.entries[hmms[firsts.setdefault(name, number)]]):
            return f"the model's phones {firsts[name]} and {number} have unlike HMMs, so they are not both '{name}'"
    alike = [number for number in sorted(hmms) if hmms[number] == hmms[min(hmms)]]
    if silences is not None and len(alike) < len(hmms) and alike != list(range(1, silences + 1)):
        return f"the model has {len(alike)} phones of silence, not {silences}"
    return None


def _checked(path: Path, transitions: TransitionModel, fix: str) -> dict[int, str]:
    if problem := _misfit(table := read_symbols(path), transitions):
        raise JudError(f"{path} does not list the model's phones: {problem}. {fix}")
    return table


def listed_phones(names: dict[int, str]) -> str:
    """Those of the plain `names` that a dictionary may use."""
    return " ".join(sorted({name for number, name in names.items() if number and not _NOT_A_PHONE.fullmatch(name)}))


def model_phones(model_dir: Path, transitions: TransitionModel) -> dict[int, str] | None:
    """None if nothing beside the model names them."""
    if (model_dir / "phones.txt").exists():
        return _checked(model_dir / "phones.txt", transitions, "Copy the one that it was trained with")
    if (meta := find_meta(model_dir)) is None or not (tables := list(phone_tables(meta))):
        return None
    for table, silences in tables:
        if _misfit(table, transitions, silences) is None:
            return table
    raise JudError(
        f"the phones that {meta} lists fit no numbering of the model's {len(transitions.entry_of_phone)} phones. "
        "Put the phones.txt of its training beside it"
    )


def lang_phones(lang: Path, model_dir: Path, transitions: TransitionModel) -> dict[int, str]:
    phones = _checked(lang / "phones.txt", transitions, "Give the model's lang")
    for number, name in (model_phones(model_dir, transitions) or {}).items():
        if number in transitions.entry_of_phone and phones[number] != name:
            raise JudError(
                f"phone {number} is '{name}' to the model, but not in {lang / 'phones.txt'}. Give the model's lang"
            )
    return phones
