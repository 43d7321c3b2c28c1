"""CHAT, the format of CHILDES and TalkBank."""

import re
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.formats.transcripts.turns import Turn, in_their_places

_BULLET = re.compile("\x15(?:[^\x15]*?_)??([0-9]+)_([0-9]+)-?\x15")
_FRAGMENT, _INTERPOSED = re.compile(r"&\+([^\s\]>]+)"), re.compile(r"&\*\S+")
_CODE, _EVENT, _UNTRANSCRIBED = re.compile(r"(?<!\S)\+\S*"), re.compile(r"&=(\S+)"), re.compile(r"\bwww\b")


def chat_turns(text: str, path: Path) -> list[Turn]:
    """With all that is heard, such as fillers and retracings. A false start gets our hyphen, and an event braces."""
    from rustling.chat import CHAT

    text, turns = _FRAGMENT.sub(r"\1-", _INTERPOSED.sub("", text)), []
    try:
        utterances = CHAT.from_strs([text], strict=False, parallel=False, mor_tier=None, gra_tier=None).utterances()
    except ValueError as error:
        raise JudError(f"{path} is not CHAT that can be read: {error}. Check it with CLAN") from None
    for utterance in (utterance for utterance in utterances if utterance.participant and utterance.tiers):
        said = _UNTRANSCRIBED.sub("xxx", _EVENT.sub(r"{\1}", _CODE.sub("", utterance.audible or ""))).rstrip(" .?!")
        # A long utterance has a bullet on each of its lines.
        bullets = _BULLET.findall((utterance.tiers or {})[speaker := str(utterance.participant)])
        times = [int(time) / 1000 for bullet in bullets for time in bullet]
        if said.strip():
            turns.append(Turn(said, speaker, min(times), max(times)) if len(set(times)) > 1 else Turn(said, speaker))
    return in_their_places(turns)
