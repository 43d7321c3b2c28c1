"""Finding a recording's transcript, and choosing its reader."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.formats.elan import read_elan
from kaldi_jud.formats.text import read_text
from kaldi_jud.formats.textgrid import read_textgrid
from kaldi_jud.formats.transcripts.chat import chat_turns
from kaldi_jud.formats.transcripts.columns import column_turns
from kaldi_jud.formats.transcripts.plain import plain_turns
from kaldi_jud.formats.transcripts.subtitles import TIMES_LINE, subtitle_turns, whisper_turns
from kaldi_jud.formats.transcripts.tiers import is_unspoken, tier_turns
from kaldi_jud.formats.transcripts.turns import Transcription, Turn
from kaldi_jud.formats.trigraphs import without_trigraphs

SUFFIXES = ".lab", ".txt", ".textgrid", ".srt", ".vtt", ".eaf", ".cha"  # the first that is there counts
_DATA = ".json", ".tsv", ".csv"  # next, since these often hold something else
_DOCUMENTS = ".docx", ".doc", ".rtf", ".odt", ".pages", ".pdf"  # found only to be refused by name
_ORDER = (*SUFFIXES, *_DATA, *_DOCUMENTS)
_CODE = re.compile(r"\.([a-z]{2,3})(?:[-_][A-Za-z0-9]{2,8}){0,2}")  # of a language, as in talk.en-US.srt


def _stem(path: Path) -> str:
    """A Mac stores an accent apart from its letter."""
    return unicodedata.normalize("NFC", str(path.with_suffix("")))


def _names(audio: Path) -> tuple[str, str]:
    return _stem(audio), _stem(audio) + audio.suffix


def candidates(recordings: Iterable[Path], files: Iterable[Path]) -> dict[Path, list[Path]]:
    """For each recording, the `files` that have its name, with or without a language's code, best first."""
    owners = defaultdict[str, list[Path]](list)
    found = {path: list[tuple[tuple[int, ...], Path]]() for path in recordings}
    for audio in found:
        for name in _names(audio):
            owners[name].append(audio)
    for path in (path for path in files if path.suffix.lower() in _ORDER):
        is_coded = _stem(path) not in owners and bool(_CODE.fullmatch(Path(path.stem).suffix))
        for audio in owners.get(_stem(path.with_suffix("")) if is_coded else _stem(path), []):
            kind = _ORDER.index(path.suffix.lower())
            found[audio].append(((kind >= len(SUFFIXES), is_coded, kind, path.stem != audio.stem), path))
    return {audio: [path for _, path in sorted(paths)] for audio, paths in found.items()}


def chosen(audio: Path, paths: list[Path], language: str | None) -> Path:
    """Among its `candidates`. Subtitles in several languages are translations, but for one."""
    if _stem(paths[0]) in _names(audio):
        return paths[0]
    by_code = {
        match[1]: path
        for path in paths[::-1]
        if (match := _CODE.fullmatch(Path(path.stem).suffix)) and _stem(path) not in _names(audio)
    }
    if len(by_code) == 1:
        return paths[0]
    if (code := re.split("[-_]", language or "")[0].lower()) not in by_code:
        names = " and ".join(sorted(path.name for path in by_code.values()))
        raise JudError(f"{audio} has transcripts in several languages: {names}. Say which is spoken with --language")
    return by_code[code]


def _text_turns(path: Path, suffix: str) -> list[Turn]:
    if (text := read_text(path)).lstrip().startswith("{\\rtf"):
        raise JudError(f"{path} is Rich Text, whatever its name says. Save it as plain text")
    if suffix == ".json":
        return whisper_turns(text, path)
    if suffix == ".cha" or text.startswith(("@UTF8", "@Begin")):
        return chat_turns(text, path)
    if suffix in (".srt", ".vtt") or TIMES_LINE.search(text):
        return subtitle_turns(text, path)
    if (turns := column_turns(text, path, suffix in _DATA)) is None and suffix in _DATA:
        raise JudError(f"{path} has no columns of start and end times. Add them, or save the words in a .txt file")
    return plain_turns(text) if turns is None else turns


def read_transcript(path: Path, audio: Path | None = None) -> Transcription:
    if (suffix := path.suffix.lower()) in _DOCUMENTS:
        raise JudError(f"{path} cannot be read. Save its words as plain text, in {path.with_suffix('.txt')}")
    if suffix == ".textgrid":
        tiers = read_textgrid(path)
        typed = [
            replace(
                tier,
                name=without_trigraphs(tier.name),
                entries=[(without_trigraphs(text), start, end) for text, start, end in tier.entries],
            )
            for tier in tiers
        ]
        found = Transcription(tier_turns(typed), tiers)
    elif suffix == ".eaf":
        elan = read_elan(path, audio or path, is_unspoken)
        found = Transcription(tier_turns([tier for _, tier in elan.speech]), elan.tiers, elan)
    else:
        found = Transcription(_text_turns(path, suffix))
    if not found.turns:
        names = ", ".join(tier.name for tier in found.tiers if tier.labelled)
        fix = (
            f"Its tiers with text do not seem to be speech: {names}. Rename the one that is"
            if names
            else "Add what was said"
        )
        raise JudError(f"{path} has nothing that was said. {fix}")
    return found
