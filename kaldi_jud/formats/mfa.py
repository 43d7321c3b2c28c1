"""Models of the Montreal Forced Aligner: a folder or a zip, whose meta.json holds the feature options."""

import json
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from kaldi_jud.errors import JudError
from kaldi_jud.formats.streams import Name
from kaldi_jud.formats.text import read_text

META_FILES = ("meta.json", "meta.yaml")
_LARGEST_GIGABYTES = 2
_MOST_FILES = 10_000
_PLACES = ("_B", "_E", "_I", "_S")
_NOI_RELEASES = re.compile(r"2\.0\.0(b9|b1[01]|rc[123])(?![0-9])")  # they had noi, where earlier ones had sp
# Its names for Kaldi's options, each with the value that it takes where an older model gives none.
_OPTIONS = {
    "use_energy": ("use-energy", False),
    "raw_energy": ("raw-energy", True),
    "frame_shift": ("frame-shift", 10),
    "frame_length": ("frame-length", 25),
    "snip_edges": ("snip-edges", True),
    "low_frequency": ("low-freq", 20),
    "high_frequency": ("high-freq", 7800),
    "sample_frequency": ("sample-frequency", 16000),
    "dither": ("dither", 0.0001),
    "energy_floor": ("energy-floor", 1.0),
    "num_coefficients": ("num-ceps", 13),
    "num_mel_bins": ("num-mel-bins", 23),
    "cepstral_lifter": ("cepstral-lifter", 22),
    "preemphasis_coefficient": ("preemphasis-coefficient", 0.97),
}


def find_meta(directory: Path | None) -> Path | None:
    """That of an aligner's model. Other programs leave files of these names too."""
    for path in () if directory is None else (directory / name for name in META_FILES):
        if path.is_file() and "features" in read_text(path):
            return path
    return None


def _entry(path: Path, name: str) -> Any:
    try:
        return (json.loads if path.suffix == ".json" else yaml.safe_load)(read_text(path))[name]
    except (ValueError, yaml.YAMLError, KeyError, TypeError, RecursionError):
        return None


def release(path: Path) -> str:
    """That of the aligner which wrote it."""
    return str(_entry(path, "version"))


def silence_names(path: Path | None) -> tuple[str, str]:
    """Those of the phones for a pause and for unknown words, or empty."""
    if path is None:
        return "", ""
    return str(_entry(path, "optional_silence_phone") or ""), str(_entry(path, "oov_phone") or "")


def _phone_lists(path: Path, listed: list[str]) -> Iterator[tuple[list[str], list[str]]]:
    """The silences and the other phones, in each order that some release numbered them in."""
    pause, unknown = silence_names(path)
    has_noi = bool(_NOI_RELEASES.match(release(path)))
    silences, third = {pause or "sil", unknown or "spn"}, _entry(path, "other_noise_phone")
    # Those releases also gave each stressed vowel or tone a bare form, which they did not list.
    with_bare = list(dict.fromkeys(form for phone in listed for form in (phone.rstrip("012345"), phone)))
    for phones in (listed, with_bare) if has_noi else (listed,):
        yield sorted(silences), phones
        yield sorted({*silences, str(third or ("noi" if has_noi else "sp"))}), phones


def phone_tables(path: Path) -> Iterator[tuple[dict[int, str], int | None]]:
    """For a model with no phones.txt: each numbering that it may have, with how many of its phones are silences."""
    mapping, listed = _entry(path, "phone_mapping"), _entry(path, "phones")
    if isinstance(mapping, dict) and mapping and all(isinstance(number, int) for number in mapping.values()):
        yield {number: str(name) for name, number in mapping.items()}, None
    elif isinstance(listed, list):
        for silences, phones in _phone_lists(path, sorted(map(str, listed))):
            placed = [name + place for name in silences for place in ("", *_PLACES)]
            yield dict(enumerate([*placed, *(name + place for name in phones for place in _PLACES)], 1)), len(placed)
            yield dict(enumerate([*silences, *phones], 1)), len(silences)


def read_features(path: Path) -> dict[str, Any]:
    features = _entry(path, "features")
    if features == "mfcc+deltas":  # its first release
        return {}
    if not isinstance(features, dict):
        raise JudError(f"{path} does not describe the features. Restore it, or give --mfcc-config")
    kind = features.get("type") or features.get("feature_type") or "mfcc"
    if kind != "mfcc":
        raise JudError(f"{path}: only MFCCs can be compensated. Choose a model that was trained so")
    return features


def kaldi_options(path: Path) -> dict[str, str]:
    """Its feature options, as an option file would give them."""
    features = read_features(path)
    values = {option: (features.get(name), default) for name, (option, default) in _OPTIONS.items()}
    if re.match(r"([3-9]|[1-9][0-9])\.", release(path)):  # it trains so, and does not record it
        values["raw-energy"] = features.get("raw_energy"), False
    return {option: str(default if value is None else value) for option, (value, default) in values.items()}


def _extract(path: Path, folder: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        for member in members:
            parts = PurePosixPath(member.filename.replace("\\", "/"))
            if parts.is_absolute() or ".." in parts.parts or member.filename[1:2] == ":":
                raise JudError(f"{path}: its entry {member.filename!r} leads out of its folder. Do not trust this file")
        # zipfile never gives more of an entry than its stated size.
        if sum(member.file_size for member in members) > _LARGEST_GIGABYTES << 30 or len(members) > _MOST_FILES:
            raise JudError(
                f"{path} unpacks to more than {_LARGEST_GIGABYTES} GB or {_MOST_FILES} files. "
                "If you trust it, unpack it yourself and give the folder"
            )
        archive.extractall(folder)


def _starts_as_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PK\3\4"


@contextmanager
def unpacked(model: Name) -> Iterator[Name]:
    """`model`, or if it is a zip, the folder of its final.mdl while the block lasts. Messages still name the zip."""
    path = Path(model)
    if not (os.path.isfile(path) and (path.suffix.lower() == ".zip" or _starts_as_zip(path))):
        yield model
        return
    with tempfile.TemporaryDirectory(prefix="kaldi-jud-") as scratch:
        try:
            _extract(path, Path(scratch))
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
            raise JudError(f"{path} cannot be unpacked ({error}). Download it again") from None
        if len(found := list(Path(scratch).rglob("final.mdl"))) != 1:
            raise JudError(f"{path} holds {len(found)} files named final.mdl. Give a zip of one acoustic model")
        try:
            yield found[0].parent
        except JudError as error:
            raise JudError(str(error).replace(str(found[0].parent), str(path))) from None
