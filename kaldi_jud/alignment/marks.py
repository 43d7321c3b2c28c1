"""What transcribers write that is not speech: remarks in brackets, timed pauses, and marks on words."""

import re

from kaldi_jud.alignment.spelling import UNSPACED

_PAUSE = r"\((?:[-.]{1,3}|[0-9]{0,2}[.,:][0-9.]{1,5}|[0-9][0-9.,]{0,4}(?= ?m?s)) ?(?:m?s|secs?|seconds?)?\)"
_STYLE = r"</?(?:[biu]|em|strong|br)>|&nbsp;"  # what an editor left of its HTML
_PAIRS = [
    r"\[[^][]{0,200}\]|\{[^{}]{0,80}\}|\(\([^()]{0,200}\)\)|<(?!\s)[^<>]{1,80}(?<!\s)>|【[^【】]{1,80}】|（[^（）]{1,80}）",
    r"(?<![^\W_])\([^()]{0,200}\)",
    r"(?<!\S)/[^/\s][^/\n]{0,40}(?<!\s)/|(?<!\S)\*[^*\s][^*\n]{0,40}(?<!\s)\*",
]
# A name that starts a line may be a speaker's, if the reader could not tell.
_NAME = r"^[ \t]*(?=[^\W\d_a-z])[^\s:]{1,30}(?: [^\s:a-z][^\s:]{0,30}){0,2}:(?=\s+\S)"
REMARK = re.compile(rf"(?P<silent>{_PAUSE}|{_STYLE})|{'|'.join(_PAIRS)}|(?P<name>{_NAME})", re.MULTILINE)
_SPACED_LETTER = re.compile(rf"[^\W\d_{UNSPACED}]")
# Speech that could not be made out, and breaths.
UNCLEAR = re.compile(r"xxx+|yyy|h{2,}", re.IGNORECASE)
# Lengthening, latching, pitch, loudness, pace, overlap and laughter within a word; and a smile or a creak around it.
ON_WORDS = re.compile(r"\(h+\)|[][:ː=°↑↓<>^~⌈⌉⌊⌋()]|^[£#@$*]+(?=[^\W\d_])|(?<=[^\W\d_])[£#@$*]+(?=\W*$)")
_SOUND = re.compile(
    r"(laugh|cough|sigh|breath|chuckl|giggl|sniff|sneez|gasp|groan|inhal|exhal|nois|clap|beep)(e|es|s|ed|ing|ter)?|"
    r"music|applause|silence|pause|static|crosstalk|clears?|throat|lip|smacks?|loud|background|vocalized|"
    r"unintelligible|inaudible|indistinct|unclear|unk|oov|spn|xxx+",
    re.IGNORECASE,
)


def is_annotation(remark: str) -> bool:
    """Whether it surely names a sound, so that the audio need not be asked."""
    words = re.findall(r"[^\W_]+", remark)
    return remark[0] == "{" or all(map(_SOUND.fullmatch, words))


def runs_on(remark: str, after: str) -> bool:
    """Brackets that a letter follows, as in colo[u]r, are part of a word."""
    return bool(_SPACED_LETTER.match(after)) and not is_annotation(remark)
