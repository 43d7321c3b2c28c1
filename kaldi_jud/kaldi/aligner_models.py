"""Models of the Montreal Forced Aligner: a folder or a zip, whose meta.json holds the feature options."""

import json
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.streams import Name
from kaldi_jud.kaldi.text import read_text

META_FILES = ("meta.json", "meta.yaml")
_LARGEST_GIGABYTES = 2
_MOST_FILES = 10_000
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


def phone_table(path: Path) -> dict[int, str] | None:
    """For an older model, which has no phones.txt: its silences, then its phones in order, each in every place."""
    if not isinstance(phones := _entry(path, "phones"), list):
        return None
    names = [silence + place for silence in ("sil", "sp", "spn") for place in ("", "_B", "_E", "_I", "_S")]
    names += [f"{phone}_{place}" for phone in sorted(map(str, phones)) for place in "BEIS"]
    return dict(enumerate(["<eps>", *names]))


def read_features(path: Path) -> dict[str, Any]:
    features = _entry(path, "features")
    if features == "mfcc+deltas":  # its first release
        return {}
    if not isinstance(features, dict):
        raise JudError(f"{path} does not describe the features. Restore it, or give --mfcc-config")
    if features.get("type", "mfcc") != "mfcc" or any(
        features.get(name) for name in ("pitch", "use_pitch", "use_voicing")
    ):
        raise JudError(f"{path}: only MFCCs without pitch can be compensated. Choose a model that was trained so")
    return features


def kaldi_options(path: Path) -> dict[str, str]:
    """Its feature options, as an option file would give them."""
    features = read_features(path)
    values = {option: (features.get(name), default) for name, (option, default) in _OPTIONS.items()}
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
