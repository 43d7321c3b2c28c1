"""The Python interface."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import torch

from kaldi_jud import english
from kaldi_jud.alignment.outcome import DOUBTFUL, UNSPOKEN, UNTRANSCRIBED
from kaldi_jud.alignment.spans import Span
from kaldi_jud.config import Config
from kaldi_jud.corpus.clip import Clip
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.features.statics import compute_features, scaled_samples
from kaldi_jud.formats.lexicons import LexiconFiles
from kaldi_jud.models.noise import NoiseModel, check_noise
from kaldi_jud.models.system import Model
from kaldi_jud.models.utterance import check_statics
from kaldi_jud.run.aligner import Aligner, read_aligner
from kaldi_jud.run.inputs import Inputs, open_runner
from kaldi_jud.run.passes.stretches import Track
from kaldi_jud.run.plan.defaults import with_methods
from kaldi_jud.run.plan.plan import plan_passes
from kaldi_jud.run.plan.request import Goal, Request
from kaldi_jud.run.recogniser import Recogniser
from kaldi_jud.run.restoring import Sound
from kaldi_jud.run.runner import Decoder, Runner
from kaldi_jud.run.state import Speaker, UtteranceFit, UtteranceState
from kaldi_jud.search.graph import Graph

Place = str | os.PathLike[str]


def _task(goal: Goal, decoder: Decoder, fit: UtteranceFit, speaker: Speaker) -> Any:
    if goal is Goal.WORDS:
        return decoder.search(fit, speaker).words
    return fit.noise if goal is Goal.NOISE else torch.cat(list(speaker.recogniser.scores(fit))).cpu().numpy()


class Compensator:
    """Noise compensation for one model. `features` are one utterance's raw statics, (frames, K)."""

    def __init__(self, model: Model, config: Config | None = None) -> None:
        self._model, self._config, self._recognisers = model, config or Config(), dict[object, Recogniser]()
        plan_passes(self._config, model, Request(graph=True))  # what cannot work is refused at once

    def _run(
        self,
        goal: Goal,
        features: Sequence[np.ndarray],
        graph: Graph | None,
        alignments: Sequence[np.ndarray] | None = None,
        noise: NoiseModel | None = None,
    ) -> list[Any]:
        """The result for each of one speaker's utterances. A given `noise` is not estimated again."""
        config = replace(self._config, track=0) if goal is Goal.NOISE else self._config
        config = config if noise is None else replace(config, updates=0)
        request = Request(goal, graph=graph is not None, labels=alignments is not None, noise=noise is not None)
        request = replace(request, for_kaldi=False)
        # Calls whose settings come to the same share their models.
        key = replace(with_methods(config, self._model, request), track=0, updates=0), request.seeks_words
        decoder = Decoder(self._model, graph, config, request, self._recognisers.get(key))
        recogniser = self._recognisers[key] = decoder.recogniser
        labels = [None] * len(features) if alignments is None else alignments
        if len(labels) != len(features):
            raise JudError(f"there are {len(features)} utterances but {len(labels)} alignments. Give one for each")
        readers = (partial(recogniser.utterance, *pair) for pair in zip(features, labels, strict=True))
        noise = noise and check_noise(noise, recogniser.front_end)
        utterances = [UtteranceState(("",), read) for read in readers]
        return decoder.run(utterances, partial(_task, goal, decoder), noise=lambda *_: noise)

    def features(self, samples: np.ndarray, rate: float) -> np.ndarray:
        """The model's statics for one channel of `samples` at `rate` Hz: 16-bit integers, or floats from -1 to 1."""
        return compute_features(scaled_samples(samples, rate), rate, self._model.front_end.spec)

    def estimate_noise(
        self, features: np.ndarray, *, graph: Graph | None = None, alignment: np.ndarray | None = None
    ) -> NoiseModel:
        """Supervised by an `alignment` of transition-ids, or else a search of `graph`, or else the class model."""
        graph, alignments = (graph, None) if alignment is None else (None, [alignment])
        return self._run(Goal.NOISE, [features], graph, alignments)[0]

    def log_likelihoods(self, features: np.ndarray, noise: NoiseModel | None = None) -> np.ndarray:
        """(frames, pdfs), unscaled. Without `noise`, the class model estimates it."""
        return self._run(Goal.SCORES, [features], None, noise=noise)[0]

    def decode(self, features: np.ndarray, graph: Graph, noise: NoiseModel | None = None) -> list[str]:
        """The recognised words, after adapting to this utterance. Without `noise`, earlier passes estimate it."""
        return self._run(Goal.WORDS, [features], graph, noise=noise)[0]

    def speaker_log_likelihoods(
        self,
        speaker: Sequence[np.ndarray],
        *,
        graph: Graph | None = None,
        alignments: Sequence[np.ndarray] | None = None,
    ) -> list[np.ndarray]:
        """For each of one `speaker`'s utterances, after adapting to them all under `graph` or `alignments`."""
        return self._run(Goal.SCORES, speaker, graph, alignments)

    def decode_speaker(self, speaker: Sequence[np.ndarray], graph: Graph) -> list[list[str]]:
        """The words of each of one `speaker`'s utterances, after adapting to them all."""
        return self._run(Goal.WORDS, speaker, graph)


class StreamingCompensator:
    """Compensated log-likelihoods for one recording, as its frames come, while the noise is tracked.

    The output lags by up to `config.track` frames: 500 if that is not set. A `graph` supervises the estimates.
    """

    def __init__(self, model: Model, config: Config | None = None, *, graph: Graph | None = None) -> None:
        config = config or Config()
        runner = Runner(model, graph, replace(config, track=config.track or 500), Request(graph=graph is not None))
        self._recogniser = recogniser = runner.recogniser
        self._tracker = cast(Track, runner.schedule.adaptation[0]).tracker(recogniser, recogniser.clean, graph)

    def _push(self, statics: torch.Tensor, last: bool) -> np.ndarray:
        recogniser = self._recogniser
        blocks = [recogniser.block_scores(recogniser.clean, block) for block in self._tracker.push(statics, last)]
        return torch.cat([statics.new_zeros(0, recogniser.model.acoustic.num_pdfs), *blocks]).cpu().numpy()

    def _nothing(self) -> torch.Tensor:
        return self._recogniser.front_end.tensor(np.zeros((0, self._recogniser.front_end.spec.dim)))

    def accept(self, features: np.ndarray) -> np.ndarray:
        """Takes more raw statics (frames, K). Gives (frames, pdfs) for the frames that are ready, which may be none."""
        statics = check_statics(features, self._recogniser.front_end) if len(features) else self._nothing()
        return self._push(statics, False)

    def finish(self) -> np.ndarray:
        """Gives the remaining frames' log-likelihoods. What is accepted next starts a new recording."""
        return self._push(self._nothing(), True)


class Interval(NamedTuple):
    """In seconds."""

    label: str
    start: float
    end: float


@dataclass(frozen=True)
class Alignment:
    """Neither `words` nor `phones` hold the pauses. `doubt` says why all of it may be wrong, if that seems so.

    `untranscribed` is sound that the text lacks, and `unspoken` are runs of its words that were never said.
    Each word has one of the `confidences`.
    """

    words: list[Interval]
    phones: list[Interval]
    untranscribed: list[Interval]
    unspoken: list[Interval]
    doubt: str | None
    confidences: list[float]


def _version(place: Path | None) -> object:
    """Changes when the file, or one in the folder, does."""
    files = () if place is None or not place.exists() else sorted(place.iterdir()) if place.is_dir() else [place]
    states = {os.path.abspath(file): file.stat() for file in files if file.exists()}
    return tuple((path, state.st_mtime_ns, state.st_size) for path, state in states.items())


@lru_cache(maxsize=1)
def _aligner(model: str, files: LexiconFiles, mfcc_config: Path | None, config: Config, _: object) -> Aligner:
    """The latest is kept, since reading a model takes longer than aligning a sentence."""
    make = partial(read_aligner, (inputs := Inputs(model, mfcc_config)).model, files)
    return open_runner(inputs, config, Goal.ALIGNMENT, None, make, quiet=True).runner


def align(
    audio: Place | np.ndarray,
    text: str,
    *,
    rate: float | None = None,
    model: Place = english.NAME,
    dictionary: Place | None = None,
    phone_map: Place | None = None,
    language: str | None = None,
    mfcc_config: Place | None = None,
    config: Config | None = None,
) -> Alignment:
    """The times of `text` in `audio`: a file's path, or one channel of samples at `rate` Hz.

    Samples are 16-bit integers, or floats from -1 to 1. `dictionary` may also be a Kaldi lang directory, or "ipa".
    `phone_map` is a corrected phone_map.txt. `language` is the code of the one in which numbers are read, such as fr.
    """
    if not isinstance(text, str):
        raise JudError("give the words themselves as one string. For a transcript in a file, read it first")
    if isinstance(audio, str | os.PathLike) != (rate is None):
        raise JudError("give either a file's path, or samples together with their rate in Hz")
    lang, options = Path(dictionary or english.dictionary()), None if mfcc_config is None else Path(mfcc_config)
    files = LexiconFiles((lang,), None if phone_map is None else Path(phone_map), language).for_texts([text])
    versions = tuple(map(_version, (Path(model), *files.paths, options)))
    aligner = _aligner(os.fspath(model), files, options, config or Config(), versions)
    files.check_language(aligner.lexicon, [text])
    spec = aligner.model.front_end.spec
    sound: Sound
    try:
        if isinstance(audio, str | os.PathLike):
            features, sound = (clip := Clip(Path(audio).absolute())).features(spec), clip.samples(spec.channel)
        else:
            sound = scaled_samples(audio, rate or 0), rate or 0
            features = compute_features(*sound, spec)
        state = UtteranceState(("",), partial(aligner.recogniser.utterance, features), lambda: sound, text)
        ((outcome, _),) = aligner.run([state], aligner.align)
    except UtteranceError as error:
        raise JudError(f"the recording cannot be aligned: {error}") from None

    def timed(spans: list[Span]) -> list[Interval]:
        return [Interval(span.label, *(round(spec.seconds(at), 4) for at in (span.start, span.stop))) for span in spans]

    words, found = [word for word in outcome.words if word.label], outcome.mismatches
    phones = [phone for word, parts in outcome.by_word() if word.label for phone in parts]
    doubt = next((span.label for span in found[DOUBTFUL]), None)
    mismatches = timed(found[UNTRANSCRIBED]), timed(found[UNSPOKEN])
    confidences = [word.confidence or 0.0 for word in words]
    return Alignment(timed(words), timed(phones), *mismatches, doubt, confidences)
