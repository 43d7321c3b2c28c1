"""Lhotse's manifests of cuts, or of recordings and their supervisions. They are plain JSON, so Lhotse is not needed."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.audio import LATEST_TIME, Clip
from kaldi_jud.kaldi.audio_folder import Keys, Transcribed
from kaldi_jud.kaldi.text import read_lines, read_text

_SUFFIXES = (".jsonl.gz", ".jsonl", ".json.gz", ".json")
_KINDS = ("cuts", "supervisions", "recordings")
_PLAIN_CUTS = ("MonoCut", "MultiCut", "Cut")
_SAVE_AUDIO = "Write its audio to a file with Lhotse's save_audios"
Entry = dict[str, Any]


def find_manifest(place: Path) -> Path | None:
    """`place` if it is one, or the one that a folder has under its usual name."""
    paths = [place / f"{kind}{suffix}" for kind in _KINDS for suffix in _SUFFIXES] if place.is_dir() else [place]
    return next((path for path in paths if path.name.lower().endswith(_SUFFIXES) and path.is_file()), None)


def _parsed(text: str, path: Path, line: int) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line += getattr(error, "lineno", 1) - 1
        raise JudError(f"{path}, line {line}: this is not valid JSON. Write the manifest again with Lhotse") from None


def _entries(path: Path) -> list[Entry]:
    if path.name.lower().removesuffix(".gz").endswith(".jsonl"):
        found = [_parsed(line, path, number) for number, line in read_lines(path)]
    else:
        found = _parsed(read_text(path), path, 1)
    is_listed = isinstance(found, list) and all(isinstance(own, dict) and "id" in own for own in found)
    if not (found and is_listed):
        raise JudError(f"{path} is no list of Lhotse's cuts, supervisions or recordings. Give a manifest of those")
    return found


def _beside(path: Path, kind: str, other: str) -> Path | None:
    """Lhotse's recipes give a pair of manifests the same name but for their kind."""
    before, found, after = path.name[: path.name.lower().rindex(".json")].rpartition(kind)
    paths = (path.with_name(before + other + after + suffix) for suffix in _SUFFIXES)
    return next(filter(Path.is_file, paths), None) if found else None


@contextmanager
def _checking(source: object, entry: Entry) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        field = f"'{error.args[0]}'" if str(error).strip("'").isidentifier() else "a field"
        raise JudError(f"{source}: '{entry['id']}' has {field} missing or wrong. Run 'lhotse validate'") from None


def _text(entry: Entry, name: str) -> str:
    if isinstance(value := entry[name], bool) or not isinstance(value, str | int):
        raise ValueError(name)
    return str(value).encode(errors="replace").decode().replace("\0", "")


def _seconds(entry: Entry, name: str) -> float:
    if not isinstance(value := entry[name], int | float) or not abs(value) < LATEST_TIME:
        raise ValueError(name)
    return value


def _audio(recording: Entry, channels: list[int]) -> Clip:
    """The whole of the first channel, or a clip with a `fault` if only Lhotse could make that."""
    source = next((own for own in recording["sources"] if channels[0] in own["channels"]), None)
    if source is None:
        raise ValueError("channel")
    if changes := [own["name"] for own in recording.get("transforms") or [] if own["name"] != "Resample"]:
        return Clip("", fault=f"Lhotse changes its recording by {changes[0]} when it is read. {_SAVE_AUDIO}")
    if source["type"] not in ("file", "command"):
        return Clip("", fault=f"its recording is of the type '{source['type']}', and not a file. {_SAVE_AUDIO}")
    name = _text(source, "source")
    is_chosen = len(channels) == 1 or len(source["channels"]) == 1
    place = source["channels"].index(channels[0]) if is_chosen else -1
    return Clip(Path(name) if source["type"] == "file" else f"{name} |", channel=place)


def _channels(entry: Entry, recording: Entry) -> list[int]:
    found = entry.get("channel", recording["sources"][0]["channels"])
    return [int(own) for own in (found if isinstance(found, list) else [found])]


class Manifest:
    """Each supervision is an utterance, and so is a cut that has none, or a recording with no manifest of them.

    `channels` are the utterances' numbers in their recordings, which may have a file for each.
    """

    def __init__(self, path: Path) -> None:
        self.transcribed, self.channels, self.files = Transcribed(), dict[str, int](), [path]
        self._keys, self._recordings, self._speakers = Keys(), Keys(), Keys()
        entries = _entries(path)
        if "sources" in entries[0] and (supervisions := _beside(path, "recordings", "supervisions")):
            self._read_pair(path, entries, supervisions, _entries(supervisions))
        elif "recording_id" in entries[0] and "supervisions" not in entries[0]:
            if (recordings := _beside(path, "supervisions", "recordings")) is None:
                raise JudError(
                    f"{path} has supervisions, but no audio. Put its manifest of recordings beside it, "
                    "with 'recordings' for 'supervisions' in the name, or give a manifest of cuts"
                )
            self._read_pair(recordings, _entries(recordings), path, entries)
        else:
            for entry in entries:
                with _checking(path, entry):
                    if "sources" in entry:
                        self._add(path, entry, entry)
                    else:
                        self._add_cut(path, entry)

    @property
    def references(self) -> dict[str, list[str]] | None:
        return {key: text.split() for key, text in self.transcribed.texts.items()} or None

    def _read_pair(self, first: Path, recordings: list[Entry], second: Path, supervisions: list[Entry]) -> None:
        self.files, by_name = [first, second], {str(own["id"]): own for own in recordings}
        if len(by_name) < len(recordings):
            repeated = Counter(str(own["id"]) for own in recordings).most_common(1)[0][0]
            raise JudError(f"{first}: the id '{repeated}' appears twice. Give each recording its own")
        for entry in supervisions:
            with _checking(f"{second} or {first.name}", entry):
                if (recording := by_name.get(_text(entry, "recording_id"))) is None:
                    raise JudError(f"{first} lacks the recording of '{entry['id']}'. Run 'lhotse fix' on the pair")
                self._add(second, entry, recording, _seconds(entry, "start"))

    def _add_cut(self, path: Path, cut: Entry) -> None:
        if cut.get("type", _PLAIN_CUTS[0]) not in _PLAIN_CUTS:
            return self._keep(path, cut, Clip("", fault=f"it is a {cut['type']}, which has no one file. {_SAVE_AUDIO}"))
        start = _seconds(cut, "start")
        for entry in cut.get("supervisions") or [cut]:
            if cut.get("recording") is None:
                self._keep(path, entry, Clip("", fault="its cut has no recording. Give cuts that have their audio"))
            else:  # a supervision's time counts from the start of its cut
                own = start if entry is cut else start + _seconds(entry, "start")
                self._add(path, {"channel": cut["channel"], **entry}, cut["recording"], own)

    def _add(self, path: Path, entry: Entry, recording: Entry, start: float | None = None) -> None:
        channels, name = _channels(entry, recording), _text(recording, "id")
        clip = replace(_audio(recording, channels), recording=self._recordings.of(name, name), listed_in="the manifest")
        if start is not None:
            if (start := round(start, 6)) < 0 or _seconds(entry, "duration") < 0:
                raise ValueError("start" if start < 0 else "duration")
            clip = replace(clip, start=start, end=round(start + entry["duration"], 6))
        self._keep(path, entry, clip, channels[0])

    def _keep(self, path: Path, entry: Entry, clip: Clip, channel: int = 0) -> None:
        """Cuts that overlap may repeat a supervision."""
        found, key = self.transcribed, self._keys.of(name := _text(entry, "id"), name)
        clip = replace(clip, recording=clip.recording or key)
        if found.clips.setdefault(key, clip) != clip:
            raise JudError(f"{path}: the id '{name}' is used for different audio. Give each its own")
        title = "" if entry.get("speaker") is None else _text(entry, "speaker")
        owner = title or clip.recording
        speaker = self._speakers.of((bool(title), owner, 0 if title else channel), owner)
        found.speakers[key], found.titles[speaker], self.channels[key] = speaker, title or speaker, channel
        if clip.fault:
            found.faults[key] = clip.fault
        if entry.get("text") is not None:
            found.texts[key] = " ".join(_text(entry, "text").split())
