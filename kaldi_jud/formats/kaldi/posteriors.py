"""Alignments and posteriors, as table entries."""

import os
import shlex
from pathlib import Path

import numpy as np

from kaldi_jud.errors import JudError
from kaldi_jud.formats.kaldi.codec import BINARY_MARK, Reader

FramePosteriors = list[list[tuple[int, float]]]
_PAIR = np.dtype([("id_width", "i1"), ("id", "<i4"), ("weight_width", "i1"), ("weight", "<f4")])


def read_alignment(reader: Reader) -> np.ndarray:
    """One transition-id a frame."""
    if not reader.binary:
        return reader.numbers(reader.line(), np.int64)
    fields = np.frombuffer(reader.source.read(5 * reader.count()), [("width", "i1"), ("value", "<i4")])
    if (fields["width"] != 4).any():
        raise reader.error("this is not an alignment. Give posteriors with --post")
    return fields["value"].astype(np.int64)


def encode_alignment(ids: np.ndarray) -> bytes:
    fields = np.full(len(ids) + 1, 4, [("width", "i1"), ("value", "<i4")])
    fields["value"] = [len(ids), *ids]
    return BINARY_MARK + fields.tobytes()


def read_posteriors(reader: Reader) -> FramePosteriors:
    """(transition-id, weight) pairs for each frame."""
    if not reader.binary:
        return _parse_text(reader)
    frames = []
    for _ in range(reader.count()):
        pairs = np.frombuffer(reader.source.read(_PAIR.itemsize * reader.count()), _PAIR)
        if (pairs["id_width"] != 4).any() or (pairs["weight_width"] != 4).any():
            raise reader.error("these are not posteriors. Give alignments with --ali")
        frames.append(pairs[["id", "weight"]].tolist())
    return frames


def _parse_text(reader: Reader) -> FramePosteriors:
    *frames, rest = b" ".join(reader.line()).split(b"]")
    posteriors = []
    for fields in (frame.split() for frame in frames):
        if fields[:1] != [b"["] or len(fields) % 2 == 0:
            raise reader.error("posteriors are written '[ id weight ... ]' for each frame, so make them again")
        ids, weights = reader.numbers(fields[1::2], np.int64), reader.numbers(fields[2::2], np.float64)
        posteriors.append(list(zip(ids.tolist(), weights.tolist(), strict=True)))
    if rest.strip():
        raise reader.error("these are not whole posteriors. Give alignments with --ali")
    return posteriors


def alignment_table(name: str) -> str:
    """An rspecifier, which `name` is unless it is a folder of ali.*.gz."""
    if not os.path.isdir(name):
        return name
    files = sorted(str(path.absolute()) for path in Path(name).glob("ali.*.gz"))
    if not files:
        raise JudError(f"{name} has no ali.*.gz. Give an alignment directory or an rspecifier")
    return f"ark:cat {shlex.join(files)} |"
