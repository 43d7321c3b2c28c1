"""The references that a decode is scored against, and what the score leaves out."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path

from kaldi_jud.errors import log
from kaldi_jud.kaldi.streams import write_bytes
from kaldi_jud.kaldi.text import format_transcript, read_transcripts
from kaldi_jud.search.wer import WordErrors

RESULT_VERSION = 1
_MARK = re.compile(r"<.+>|\[.+\]|!SIL|!sil")
_MANY_UNKNOWN = 0.3
Transcripts = dict[str, list[str]]


def without_marks(sides: Iterable[Transcripts], ignored: Collection[str] = ()) -> list[Transcripts]:
    """Kaldi's recipes do not score marks such as <UNK> and [noise]. This says which it leaves out."""
    marks, results = Counter[str](), []
    for side in sides:
        marks.update(word for words in side.values() for word in words if _MARK.fullmatch(word) or word in ignored)
        results.append({key: [word for word in words if word not in marks] for key, words in side.items()})
    if marks:
        log(f"{marks.total()} marks are not scored: {' '.join(word for word, _ in marks.most_common(5))}")
    return results


def check_vocabulary(references: Transcripts, vocabulary: Collection[str], source: object) -> None:
    """Warns if many words could never be recognised."""
    known, folded = set(vocabulary), {word.casefold() for word in vocabulary}
    words = [word for own in references.values() for word in own if not _MARK.fullmatch(word)]
    unknown = [word for word in words if word not in known]
    if recased := [word for word in unknown if word.casefold() in folded]:
        cause = f"{len(recased)} words, such as {recased[0]!r}, that words.txt has only in another letter case"
    elif stripped := [word for word in unknown if word.strip('.,;:!?"“”()').casefold() in folded]:
        cause = f"{len(stripped)} words, such as {stripped[0]!r}, that words.txt has only without punctuation"
    elif len(unknown) > _MANY_UNKNOWN * len(words):
        cause = f"{len(unknown)} of {len(words)} words, such as {unknown[0]!r}, that words.txt lacks"
    else:
        return
    log(f"The text of {source} has {cause}. They count as errors: write them as the graph does", "WARNING")


def score_decode(out: Path, references: Transcripts, keys: list[str], source: object) -> dict[str, float] | None:
    """Writes ref.txt and wer.json. A skipped utterance counts as deleted, so that a failure never improves the rate."""
    scored = {key: references[key] for key in keys if key in references}
    if len(scored) < len(keys):
        log(f"The text of {source} lacks {len(keys) - len(scored)} of the utterances, which are not scored", "WARNING")
    write_bytes(out / "ref.txt", b"".join(format_transcript(*entry) for entry in scored.items()))
    scored, found = without_marks([scored, read_transcripts(out / "hyp.txt")])
    total = sum((WordErrors.between(words, found.get(key, [])) for key, words in scored.items()), WordErrors())
    if not total.words:
        log(f"There is no WER, because the text of {source} has no words for these utterances", "WARNING")
        return None
    result = {"version": RESULT_VERSION, **total.to_dict(), "utterances": len(scored), "failed": len(keys) - len(found)}
    write_bytes(out / "wer.json", json.dumps(result, indent=2).encode() + b"\n")
    return result
