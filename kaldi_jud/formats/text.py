"""Text files as people save them. This is the only place where their bytes become text."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator
from contextvars import ContextVar

from kaldi_jud.errors import JudError
from kaldi_jud.formats.streams import Name, read_bytes

ENCODING = ContextVar("encoding", default="utf-8")  # what --encoding says that the files are which are not UTF-8
# Only ASCII white space separates fields, as in Kaldi: a word may hold any other character.
_BLANK = " \t\f\v"
_BLANKS = re.compile(f"[{_BLANK}]+")
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _encoding(data: bytes) -> str:
    """--encoding must spare UTF-8, since one run also reads the model's files and perhaps a published dictionary."""
    if marked := next((name for mark, name in _MARKS.items() if data.startswith(mark)), None):
        return marked
    is_spared = ENCODING.get() == "utf-8" or (b"\0" not in data and data.decode(errors="ignore").encode() == data)
    return "utf-8" if is_spared else ENCODING.get()


def read_text(name: Name) -> str:
    return decode_text(read_bytes(name), name)


def decode_text(data: bytes, name: Name) -> str:
    fix = "Save it as UTF-8, or say what it is with --encoding"
    try:
        text = data.decode(encoding := _encoding(data))
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise JudError(f"{name}, line {line}: its encoding is not {encoding.upper()}. {fix}, such as cp1252") from None
    if "\0" in text:
        raise JudError(f"{name} is binary data, or text in an encoding such as utf-16-le. Check the path. {fix}")
    # Files joined with cat keep a mark at the start of each part; DOS ends a file with Ctrl-Z.
    return re.sub(r"(?<!\r)\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def split_fields(line: str) -> list[str]:
    return [field for field in _BLANKS.split(line) if field]


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, trimmed, with their numbers."""
    return ((number, line.strip(_BLANK)) for number, line in enumerate(text.split("\n"), 1) if line.strip())


def read_lines(name: Name) -> Iterator[tuple[int, str]]:
    yield from numbered_lines(read_text(name))


def read_map(name: Name, allow_empty: bool = False) -> dict[str, str]:
    """A file of 'key value' lines, in order. The value is the rest of the line."""
    entries: dict[str, str] = {}
    for number, line in read_lines(name):
        key, *rest = _BLANKS.split(line, maxsplit=1)
        if any(character.isspace() for character in key):
            raise JudError(f"{name}, line {number}: the key {key!r} holds an unusual space. Use a plain one")
        if not rest and not allow_empty:
            raise JudError(f"{name}, line {number}: '{key}' has no value. Write 'key value' on each line")
        if key in entries:
            raise JudError(f"{name}, line {number}: the key '{key}' appears twice. Remove one")
        entries[key] = rest[0] if rest else ""
    return entries


def read_pairs(name: Name) -> dict[str, str]:
    """A file with exactly two fields a line, such as utt2spk."""
    entries = read_map(name)
    for key, value in entries.items():
        if len(value.split()) != 1:
            raise JudError(f"{name}: the line of '{key}' has more than two fields. Write 'key value' on each line")
    return {key: value.strip() for key, value in entries.items()}


def read_transcripts(name: Name) -> dict[str, list[str]]:
    return {key: words.split() for key, words in read_map(name, allow_empty=True).items()}


def format_transcript(key: str, words: list[str]) -> bytes:
    return " ".join([key, *words]).encode() + b"\n"


def format_counts(counts: Counter[str]) -> bytes:
    """The commonest first, and then in order, so that it does not matter how the counts were gathered."""
    return "".join(f"{word} {counts[word]}\n" for word in sorted(sorted(counts), key=lambda key: -counts[key])).encode()


def read_symbols(name: Name) -> dict[int, str]:
    """A symbol table such as words.txt, by number."""
    symbols: dict[int, str] = {}
    for symbol, number in read_pairs(name).items():
        if not (number.isascii() and number.isdigit()) or int(number) in symbols:
            raise JudError(f"{name}: '{symbol}' has the id '{number}'. Give each symbol a whole number of its own")
        symbols[int(number)] = symbol
    return symbols
