"""ELAN's files. rustling reads their tiers. It cannot add any, so that is done on the XML, of which nothing is lost."""

import os
import re
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from kaldi_jud.errors import JudError
from kaldi_jud.formats.text import read_text
from kaldi_jud.formats.textgrid import Entry, Tier

# Toolbox and FLEx number the sentences on the top tier, and have the speech on one below it.
_NUMBERS = re.compile(r"(?<![a-z])(ref|id|segnum|paragraph|interlinear)(?![a-z])", re.IGNORECASE)
_SPEECH = re.compile(r"(?<![a-z])(tx|txt|text|orth[a-z]*|transcri[a-z]*|utterances?)(?![a-z])", re.IGNORECASE)
_TYPE, _INSIDE = "aligned", "Included_In"


@dataclass(frozen=True)
class Elan:
    """`speech` has the tiers that are spoken, under their speakers' names, each after the id of the tier whose times it
    has. All times are the recording's, in which the file's own begin at `origin`."""

    text: str
    folder: Path
    origin: float
    tiers: list[Tier]
    speech: list[tuple[str, Tier]]


def _origin(root: Element, audio: Path) -> float:
    """A recording may be linked with an offset, to match a video."""
    origins = {
        unquote(media.get("MEDIA_URL", "")).rpartition("/")[2]: media.get("TIME_ORIGIN")
        for media in root.iter("MEDIA_DESCRIPTOR")
    }
    alike = (origin for name, origin in origins.items() if Path(name).stem == audio.stem)
    return int(origins.get(audio.name, next(alike, None)) or 0) / 1000


def _below(tiers: Mapping[str, Any], top: Any) -> Iterator[Any]:
    """It and those that depend on it, the nearest first."""
    waiting = [top]
    while waiting:
        yield (tier := waiting.pop(0))
        waiting += [tiers[name] for name in tier.child_ids or ()]


def _spoken_tier(tiers: Mapping[str, Any], top: Any) -> Any:
    """That top tier, unless it only numbers the sentences."""
    is_named_so = _NUMBERS.search(top.id)
    if not is_named_so and any(re.search(r"[^\W\d_]", note.value) for note in top.annotations):
        return top
    below = (tier for tier in _below(tiers, top) if tier is not top and _SPEECH.search(tier.id) and tier.annotations)
    return next(below, None if is_named_so else top)


def read_elan(path: Path, audio: Path, is_unspoken: Callable[[str], bool]) -> Elan:
    from rustling.elan import ELAN

    text = read_text(path)
    try:
        root = ElementTree.fromstring(text)
        origin = _origin(root, audio)
        (tiers,) = ELAN.from_strs([ElementTree.tostring(root, "unicode")], parallel=False).tiers()
    except (ValueError, ElementTree.ParseError) as error:
        raise JudError(f"{path} is not an ELAN file that can be read: {error}. Save it from ELAN") from None

    def entries(tier: Any) -> list[Entry]:
        timed = (note for note in tier.annotations if None not in (note.start_time, note.end_time))
        found = ((note.value, origin + note.start_time / 1000, origin + note.end_time / 1000) for note in timed)
        return sorted(found, key=lambda entry: entry[1])

    speech = []
    for top in (tier for tier in tiers.values() if tier.parent_id is None and not is_unspoken(tier.id)):
        if (spoken := _spoken_tier(tiers, top)) is not None:
            name = spoken.participant or top.participant or top.id.rpartition("@")[2]
            speech.append((top.id, Tier(name, entries(spoken))))
    # Parts of an annotation that have no times of their own cannot stand in a tier of intervals.
    listed = (Tier(name, entries(tier)) for name, tier in tiers.items())
    apart = [tier for tier in listed if all(a[2] <= b[1] for a, b in zip(tier.entries, tier.entries[1:], strict=False))]
    return Elan(text, path.parent, origin, apart, speech)


def _insert(root: Element, element: Element, *after: str) -> None:
    """ELAN's schema fixes the order of the kinds."""
    root.insert(1 + max(at for at, other in enumerate(root) if other.tag in ("TIME_ORDER", "TIER", *after)), element)


def _fresh(name: str, taken: set[Any]) -> str:
    taken.add(
        name := next(
            found for found in (name, *(f"{name} {n}" for n in range(2, len(taken) + 3))) if found not in taken
        )
    )
    return name


def _within(entries: list[Entry], parents: list[Entry]) -> list[Entry]:
    """Those whose middles lie in one of the `parents`, cut to fit it, as ELAN demands."""
    ends, kept = [parent[2] for parent in parents], []
    for label, start, end in entries:
        if (at := bisect_left(ends, (start + end) / 2)) < len(parents) and parents[at][1] <= (start + end) / 2:
            kept.append((label, max(start, parents[at][1]), min(end, parents[at][2])))
    return kept


def _relink(root: Element, source: Path, target: Path) -> None:
    for link in root.iterfind("HEADER/*"):
        for name in {"RELATIVE_MEDIA_URL", "RELATIVE_LINK_URL"} & link.attrib.keys():
            link.set(name, Path(os.path.relpath(source.resolve() / link.attrib[name], target.resolve())).as_posix())


def _sort_slots(order: Element) -> None:
    """One that has no time keeps its place after the one before it."""
    times, time = {}, 0
    for slot in order:
        times[slot] = time = int(slot.get("TIME_VALUE", time))
    order[:] = sorted(order, key=times.__getitem__)


def encode_elan(elan: Elan, found: Mapping[str, list[dict[str, list[Entry]]]], folder: Path) -> bytes:
    """The file as it is to lie in `folder`, with what was `found` for each speaker, by kind, under their tiers."""
    root = ElementTree.fromstring(elan.text)
    (order,) = root.findall("TIME_ORDER")
    ids = {value for element in root.iter() for name, value in element.items() if name.endswith("_ID")}
    numbers = count(1 + max((int(digits) for name in ids for digits in re.findall("[0-9]{1,9}", name)), default=0))
    kind = _fresh(_TYPE, ids)
    for top, speech in elan.speech:
        parents, last = speech.entries, top
        for name, entries in (pair for layer in found[speech.name] for pair in layer.items()):
            if name in ("words", "problems"):
                parents, last = speech.entries, top
            tier = Element(
                "TIER",
                LINGUISTIC_TYPE_REF=kind,
                PARENT_REF=last,
                PARTICIPANT=speech.name,
                TIER_ID=_fresh(f"{speech.name} - {name}", ids),
            )
            for label, *edges in (entries := _within(entries, parents)):
                times, slots = [round(1000 * (edge - elan.origin)) for edge in edges], {}
                for side, time in enumerate(times if times[0] < times[1] else (), 1):
                    slots[f"TIME_SLOT_REF{side}"] = slot = f"ts{next(numbers)}"
                    SubElement(order, "TIME_SLOT", TIME_SLOT_ID=slot, TIME_VALUE=str(time))
                if slots:
                    note = SubElement(
                        SubElement(tier, "ANNOTATION"), "ALIGNABLE_ANNOTATION", slots, ANNOTATION_ID=f"a{next(numbers)}"
                    )
                    SubElement(note, "ANNOTATION_VALUE").text = label
            _insert(root, tier)
            if name == "words":  # the others lie inside those
                parents, last = entries, tier.attrib["TIER_ID"]
    attributes = {
        "CONSTRAINTS": _INSIDE,
        "GRAPHIC_REFERENCES": "false",
        "LINGUISTIC_TYPE_ID": kind,
        "TIME_ALIGNABLE": "true",
    }
    _insert(root, Element("LINGUISTIC_TYPE", attributes), "LINGUISTIC_TYPE")
    if root.find(f"CONSTRAINT[@STEREOTYPE='{_INSIDE}']") is None:
        _insert(root, Element("CONSTRAINT", STEREOTYPE=_INSIDE), "LINGUISTIC_TYPE", "LOCALE", "LANGUAGE", "CONSTRAINT")
    for last_used in root.iterfind("HEADER/PROPERTY[@NAME='lastUsedAnnotationId']"):
        last_used.text = str(next(numbers))
    _sort_slots(order)
    _relink(root, elan.folder, folder)
    ElementTree.indent(root, "    ")
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)
