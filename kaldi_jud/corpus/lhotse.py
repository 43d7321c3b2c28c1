"""The utterances of Lhotse's cuts, or of its recordings and their supervisions."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_jud.corpus.clip import LATEST_TIME, Clip
from kaldi_jud.corpus.record import Corpus, Item, Keys, Kind
from kaldi_jud.errors import JudError
from kaldi_jud.formats.lhotse import Fields, manifest_beside, read_entries

_PLAIN_CUTS = ("MonoCut", "MultiCut", "Cut")
_SAVE_AUDIO = "Write its audio to a file with Lhotse's save_audios"
_SAME_TIME = 0.001  # in seconds. Lhotse rounds a cut's start to a sample


@dataclass(frozen=True)
class _Found:
    """A supervision, a cut or a recording. `slack` is how far its cut's ends lie from its own, in seconds."""

    name: str
    clip: Clip
    channel: int
    speaker: str
    text: str | None
    slack: float

    def repeats(self, other: "_Found") -> bool:
        """Whether it is only a neighbour that its cut kept: of the same audio, or of a copy that fits it worse."""
        ours, theirs = self.clip, other.clip
        starts = ours.start or 0.0, theirs.start or 0.0
        if self.text != other.text or abs((ours.end - starts[0]) - (theirs.end - starts[1])) > _SAME_TIME:
            return False
        if (ours.name, self.channel) == (theirs.name, other.channel):
            return abs(starts[0] - starts[1]) < _SAME_TIME
        return self.slack > other.slack + _SAME_TIME


@contextmanager
def _checking(source: object, entry: Fields) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        field = f"'{error.args[0]}'" if str(error).strip("'").isidentifier() else "a field"
        raise JudError(f"{source}: '{entry['id']}' has {field} missing or wrong. Run 'lhotse validate'") from None


def _text(entry: Fields, name: str) -> str:
    if isinstance(value := entry[name], bool) or not isinstance(value, str | int):
        raise ValueError(name)
    return str(value).encode(errors="replace").decode().replace("\0", "")


def _seconds(entry: Fields, name: str) -> float:
    if not isinstance(value := entry[name], int | float) or not abs(value) < LATEST_TIME:
        raise ValueError(name)
    return value


def _audio(recording: Fields, channels: list[int]) -> Clip:
    """The whole of the first channel, or a clip with a `fault` if only Lhotse could make that."""
    source = next((candidate for candidate in recording["sources"] if channels[0] in candidate["channels"]), None)
    if source is None:
        raise ValueError("channel")
    if changes := [change["name"] for change in recording.get("transforms") or [] if change["name"] != "Resample"]:
        return Clip("", fault=f"Lhotse changes its recording by {changes[0]} when it is read. {_SAVE_AUDIO}")
    if source["type"] not in ("file", "command"):
        return Clip("", fault=f"its recording is of the type '{source['type']}', and not a file. {_SAVE_AUDIO}")
    name = _text(source, "source")
    is_chosen = len(channels) == 1 or len(source["channels"]) == 1
    place = source["channels"].index(channels[0]) if is_chosen else -1
    return Clip(Path(name) if source["type"] == "file" else f"{name} |", channel=place)


def _channels(entry: Fields, recording: Fields) -> list[int]:
    found = entry.get("channel", recording["sources"][0]["channels"])
    return [int(channel) for channel in (found if isinstance(found, list) else [found])]


class _Manifest:
    """`found` has what each id stands for, and `files` the manifests that were read."""

    def __init__(self, path: Path) -> None:
        self.found, self.files, self._recordings = dict[str, list[_Found]](), [path], Keys()
        entries = read_entries(path)
        if "sources" in entries[0] and (supervisions := manifest_beside(path, "recordings", "supervisions")):
            self._read_pair(path, entries, supervisions, read_entries(supervisions))
        elif "recording_id" in entries[0] and "supervisions" not in entries[0]:
            if (recordings := manifest_beside(path, "supervisions", "recordings")) is None:
                raise JudError(
                    f"{path} has supervisions, but no audio. Put its manifest of recordings beside it, "
                    "with 'recordings' for 'supervisions' in the name, or give a manifest of cuts"
                )
            self._read_pair(recordings, read_entries(recordings), path, entries)
        else:
            for entry in entries:
                with _checking(path, entry):
                    if "sources" in entry:
                        self._add(entry, entry)
                    else:
                        self._add_cut(entry)

    def _read_pair(self, first: Path, recordings: list[Fields], second: Path, supervisions: list[Fields]) -> None:
        self.files, by_name = [first, second], {str(recording["id"]): recording for recording in recordings}
        if len(by_name) < len(recordings):
            repeated = Counter(str(recording["id"]) for recording in recordings).most_common(1)[0][0]
            raise JudError(f"{first}: the id '{repeated}' appears twice. Give each recording its own")
        for entry in supervisions:
            with _checking(f"{second} or {first.name}", entry):
                if (recording := by_name.get(_text(entry, "recording_id"))) is None:
                    raise JudError(f"{first} lacks the recording of '{entry['id']}'. Run 'lhotse fix' on the pair")
                self._add(entry, recording, _seconds(entry, "start"))

    def _add_cut(self, cut: Fields) -> None:
        if cut.get("type", _PLAIN_CUTS[0]) not in _PLAIN_CUTS:
            return self._note(cut, Clip("", fault=f"it is a {cut['type']}, which has no one file. {_SAVE_AUDIO}"))
        if (start := _seconds(cut, "start")) < 0:
            raise ValueError("start")
        length = _seconds(cut, "duration")
        for entry in cut.get("supervisions") or [cut]:
            if cut.get("recording") is None:
                self._note(entry, Clip("", fault="its cut has no recording. Give cuts that have their audio"))
                continue
            before = 0.0 if entry is cut else _seconds(entry, "start")  # it counts from the start of the cut
            after = length - before - _seconds(entry, "duration")
            slack = abs(before) + abs(after) + LATEST_TIME * (min(before, after) < -_SAME_TIME)
            self._add({"channel": cut["channel"], **entry}, cut["recording"], start + before, slack)

    def _add(self, entry: Fields, recording: Fields, start: float | None = None, slack: float = 0.0) -> None:
        channels, name = _channels(entry, recording), _text(recording, "id")
        clip = replace(_audio(recording, channels), recording=self._recordings.of(name, name), listed_in="the manifest")
        if start is not None:
            if _seconds(entry, "duration") < 0:
                raise ValueError("duration")
            clip = replace(clip, start=max(round(start, 6), 0.0), end=round(start + entry["duration"], 6))
            if start < -_SAME_TIME:
                clip = replace(clip, start=start, fault="it starts before its audio. Give a cut that holds all of it")
        self._note(entry, clip, channels[0], slack)

    def _note(self, entry: Fields, clip: Clip, channel: int = 0, slack: float = 0.0) -> None:
        name, speaker = _text(entry, "id"), "" if entry.get("speaker") is None else _text(entry, "speaker")
        text = None if entry.get("text") is None else " ".join(_text(entry, "text").split())
        self.found.setdefault(name, []).append(_Found(name, clip, channel, speaker, text, slack))


def read_manifest(path: Path) -> Corpus:
    """Each supervision is an utterance, and so is a cut that has none, or a recording with no manifest of them.

    An id that is used for different speech gives a numbered key.
    """
    manifest, keys, speakers, items = _Manifest(path), Keys(), Keys(), dict[str, Item]()
    for namesakes in manifest.found.values():
        kept = list[_Found]()
        for found in sorted(namesakes, key=lambda found: found.slack):
            if not any(map(found.repeats, kept)):
                kept.append(found)
        for found in kept:
            key, title = keys.of(found, found.name), found.speaker
            clip = replace(found.clip, recording=found.clip.recording or key)
            owner = title or clip.recording
            speaker = speakers.of((bool(title), owner, 0 if title else found.channel), owner)
            items[key] = Item(key, clip, speaker, text=found.text, fault=clip.fault, title=title, track=found.channel)
    return Corpus(path, Kind.MANIFEST, dict(sorted(items.items())), lists=tuple(manifest.files))
