"""Aligning one recording from Python."""

import os
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_jud import english
from kaldi_jud.alignment.outcome import DOUBTFUL, UNSPOKEN, UNTRANSCRIBED
from kaldi_jud.alignment.spans import Span
from kaldi_jud.config import Config
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.features import Sliceable, compute_features, scaled_samples
from kaldi_jud.jobs.aligner import Aligner
from kaldi_jud.jobs.inputs import Inputs, OpenedInputs
from kaldi_jud.kaldi.audio import Clip
from kaldi_jud.passes.kaldi_fmllr import KaldiFmllr
from kaldi_jud.pipeline import run_passes
from kaldi_jud.plan.request import Goal
from kaldi_jud.recognition.fit import Notes
from kaldi_jud.recognition.speaker import Given, Speaker

Place = str | os.PathLike[str]


class Interval(NamedTuple):
    """In seconds."""

    label: str
    start: float
    end: float


@dataclass(frozen=True)
class Alignment:
    """Neither `words` nor `phones` hold the pauses. `doubt` says why all of it may be wrong, if that seems so.

    `untranscribed` is sound that the text lacks, and `unspoken` are runs of its words that were never said.
    """

    words: list[Interval]
    phones: list[Interval]
    untranscribed: list[Interval]
    unspoken: list[Interval]
    doubt: str | None


def _version(place: Path | None) -> object:
    """Changes when the file, or one in the folder, does."""
    files = () if place is None or not place.exists() else sorted(place.iterdir()) if place.is_dir() else [place]
    return tuple((os.path.abspath(own), own.stat().st_mtime_ns, own.stat().st_size) for own in files if own.exists())


@lru_cache(maxsize=1)
def _opened(
    model: str, lang: Path, mfcc_config: Path | None, config: Config, _: object
) -> tuple[OpenedInputs, Aligner]:
    """The latest is kept, since reading a model takes longer than aligning a sentence."""
    opened = OpenedInputs(Inputs(model, mfcc_config), config, Goal.ALIGNMENT, quiet=True)
    return opened, Aligner(opened, lang)


def align(
    audio: Place | np.ndarray,
    text: str,
    *,
    rate: float | None = None,
    model: Place = english.NAME,
    dictionary: Place | None = None,
    mfcc_config: Place | None = None,
    config: Config | None = None,
) -> Alignment:
    """The times of `text` in `audio`: a file's path, or one channel of samples at `rate` Hz.

    Samples are 16-bit integers, or floats from -1 to 1. `dictionary` may also be a Kaldi lang directory.
    """
    if not isinstance(text, str):
        raise JudError("give the words themselves as one string. For a transcript in a file, read it first")
    if isinstance(audio, str | os.PathLike) != (rate is None):
        raise JudError("give either a file's path, or samples together with their rate in Hz")
    lang, options = Path(dictionary or english.dictionary()), None if mfcc_config is None else Path(mfcc_config)
    versions = tuple(map(_version, (Path(model), lang, options)))
    opened, aligner = _opened(os.fspath(model), lang, options, config or Config(), versions)
    recogniser, spec = opened.recogniser, opened.model.front_end.spec
    sound: tuple[Sliceable, float]
    try:
        if isinstance(audio, str | os.PathLike):
            features, sound = (clip := Clip(Path(audio).absolute())).features(spec), clip.samples(spec.channel)
        else:
            sound = scaled_samples(audio, rate or 0), rate or 0
            features = compute_features(*sound, spec)
        given = Given(opened.clean_model, transcript=partial(aligner.transcript, text), audio=lambda *_: sound)
        speaker = Speaker("", [Notes(("",), lambda: recogniser.utterance(features))], given, recogniser, aligner)
        run_passes([step for step in opened.schedule.passes if not isinstance(step, KaldiFmllr)], speaker)
        ((outcome, _),) = speaker.results()
    except UtteranceError as error:
        raise JudError(f"the recording cannot be aligned: {error}") from None

    def timed(spans: list[Span]) -> list[Interval]:
        return [Interval(own.label, *(round(spec.seconds(at), 4) for at in (own.start, own.stop))) for own in spans]

    words, found = [word for word in outcome.words if word.label], outcome.mismatches
    is_spoken = np.repeat([bool(word.label) for word in outcome.words], [own.stop - own.start for own in outcome.words])
    phones = [phone for phone in outcome.phones if is_spoken[phone.start]]
    doubt = next((own.label for own in found[DOUBTFUL]), None)
    return Alignment(timed(words), timed(phones), timed(found[UNTRANSCRIBED]), timed(found[UNSPOKEN]), doubt)
