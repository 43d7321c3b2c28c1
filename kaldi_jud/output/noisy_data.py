"""A noisy copy of a data directory."""

import os
import shutil
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import quote

import numpy as np

from kaldi_jud.corpus.audio_folder import audio_files
from kaldi_jud.corpus.clip import Clip
from kaldi_jud.corpus.record import Item, Kind
from kaldi_jud.corpus.sources import read_corpus
from kaldi_jud.errors import JudError, UtteranceError, log_once
from kaldi_jud.formats.audio import encode_wav
from kaldi_jud.formats.kaldi.feature_config import audio_channel, data_option, without_channel
from kaldi_jud.formats.streams import make_directory, write_bytes
from kaldi_jud.noise import simulation
from kaldi_jud.run.sweep import Sweep

BUILT_IN = ("none", "babble", *simulation.COLOURS)
_TALKERS = 6


@dataclass(frozen=True)
class Mixing:
    """Each utterance gets one of `noises` at a ratio drawn from `snr`. `part` is the share of a recording to use.

    Before that it passes through each of `responses` in turn: a file, or its speaker's draw from a folder.
    """

    noises: tuple[str, ...]
    snr: tuple[float, float]
    part: tuple[float, float] = (0.0, 1.0)
    second_microphone: bool = False
    suffix: str = ""
    seed: int = 0
    responses: tuple[Path, ...] = ()


def _read(clip: Clip, channel: int = -1) -> tuple[np.ndarray, int]:
    samples, rate = clip.read(channel)
    return samples.astype(np.float64), rate


def _expand(noises: tuple[str, ...]) -> list[str]:
    sources = []
    for noise in noises:
        if noise in BUILT_IN or os.path.isfile(noise):
            sources.append(noise)
        elif found := audio_files(Path(noise)):
            sources += map(str, found)
        else:
            raise JudError(
                f"--noise {noise}: no audio is there. Give a file, a folder, or one of {', '.join(BUILT_IN)}"
            )
    return sources


def _read_response(file: Path) -> tuple[np.ndarray, int]:
    try:
        response, rate = _read(Clip(file), 0)
    except UtteranceError as error:
        raise JudError(f"--responses: {error}") from None
    if not response.any():
        raise JudError(f"--responses: {file} is silent in its first channel. Give an impulse response")
    return response, rate


def _find_responses(place: Path) -> list[Path]:
    """Checks every file, drawn or not, but keeps none: a collection of rooms may not fit in memory."""
    files = [place] if os.path.isfile(place) else audio_files(place)
    if not files:
        raise JudError(f"--responses {place}: no audio is there. Give an impulse response, or a folder of them")
    for file in files:
        _read_response(file)
    return files


@dataclass
class _Mixer:
    mixing: Mixing
    sources: list[str]
    responses: list[list[Path]]
    clips: list[Clip]
    channel: int
    rate: float | None  # that of the data's option file
    recordings: dict[tuple[str, int], np.ndarray] = field(default_factory=dict)

    def _recording(self, name: str, rate: int) -> np.ndarray:
        if (name, rate) not in self.recordings:
            try:
                samples = simulation.resample(*_read(Clip(Path(name)), 0), rate)
            except UtteranceError as error:
                raise JudError(str(error)) from None
            samples = samples[round(self.mixing.part[0] * len(samples)) : round(self.mixing.part[1] * len(samples))]
            if len(samples) < 2 or not samples.std():
                raise JudError(f"{name} is silent where --part points. Give a recording of noise")
            self.recordings[name, rate] = samples
        return self.recordings[name, rate]

    def _noise(self, source: str, target: Clip, length: int, rate: int, random: np.random.Generator) -> np.ndarray:
        if source in simulation.COLOURS:
            return simulation.coloured_noise(source, length, rate, random)
        if source != "babble":
            return simulation.excerpt(self._recording(source, rate), length, random)
        talkers: list[np.ndarray] = []
        for index in random.choice(len(self.clips), min(3 * _TALKERS, len(self.clips)), replace=False):
            try:
                if len(talkers) < _TALKERS and self.clips[index] != target:
                    samples, own_rate = _read(self.clips[index], self.channel)
                    talkers.append(simulation.resample(samples, own_rate, rate))
            except UtteranceError:  # reported in its own turn
                continue
        if not talkers:
            raise UtteranceError("babble is made from other utterances, and there are none. Choose another --noise")
        return simulation.babble(talkers, length, random)

    def _through_responses(self, samples: np.ndarray, rate: int, speaker: str) -> np.ndarray:
        for turn, files in enumerate(self.responses):
            random = simulation.generator(self.mixing.seed, f"response {turn} {speaker}")
            response, own_rate = _read_response(files[random.integers(len(files))])
            samples = simulation.apply_response(samples, simulation.resample_response(response, own_rate, rate), rate)
        return samples

    def __call__(self, _: str, item: Item) -> tuple[bytes, str]:
        """The noisy WAV file, and a description of its condition."""
        mixing, key, speaker, clip = self.mixing, item.key + self.mixing.suffix, item.keys[1], item.clip
        if item.fault:
            raise UtteranceError(item.fault)
        samples, rate = _read(clip, self.channel)
        if self.rate not in (None, rate):
            log_once(
                f"Some audio has a rate of {rate} Hz, which its copy keeps, but the data's option file is for "
                f"{self.rate:g} Hz. Resample it, or correct --sample-frequency there",
                "WARNING",
            )
        samples = self._through_responses(samples, rate, speaker)
        if mixing.second_microphone:
            samples = simulation.second_microphone(samples, rate, simulation.generator(mixing.seed, f"mic {speaker}"))
        random = simulation.generator(mixing.seed, key)
        source = self.sources[random.integers(len(self.sources))]
        snr = np.inf if source == "none" else random.uniform(*mixing.snr)
        if source != "none":
            samples = simulation.mix(samples, self._noise(source, clip, len(samples), rate, random), snr)
        return encode_wav(simulation.to_pcm(samples), rate), f"{quote(Path(source).stem)} {snr:.2f}"


def add_noise(data_dir: Path, out: Path, mixing: Mixing) -> None:
    """`out` appears whole or not at all."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise JudError(f"{out} already exists. Remove it, or choose another folder")
    corpus = read_corpus(data_dir, audio_only=True, with_texts=True)
    if not (corpus.utt2spk or corpus.kind is Kind.MANIFEST):
        corpus = corpus.with_items(replace(item, speaker=None) for item in corpus.items.values())
    responses = [_find_responses(place) for place in mixing.responses]
    channel, rate = audio_channel(data_dir), data_option(data_dir, "sample-frequency")
    clips = [item.clip for item in corpus.items.values()]
    mixer = _Mixer(mixing, _expand(mixing.noises), responses, clips, channel, rate)
    tables: dict[str, dict[str, str]] = {name: {} for name in ("wav.scp", "text", "utt2spk", "spk2utt", "utt2noise")}
    make_directory(out.parent)
    with tempfile.TemporaryDirectory(prefix=f".{out.name}.", dir=out.parent) as scratch:
        draft = Path(scratch) / "data"
        make_directory(draft / "wav")
        items = sorted(corpus.items.items(), key=lambda pair: (pair[1].clip.recording, pair[0]))
        for old, (audio, condition) in Sweep("utterances", data_dir, len(items)).run(mixer, items):
            item, key = corpus.items[old], old + mixing.suffix
            write_bytes(draft / (file := Path("wav", quote(key, safe="") + ".wav")), audio)
            tables["wav.scp"][key], tables["utt2spk"][key] = str(out.resolve() / file), item.keys[1]
            tables["utt2noise"][key] = condition
            if item.text is not None:
                tables["text"][key] = " ".join(item.text.splitlines()).strip()
        for key, speaker in sorted(tables["utt2spk"].items()):
            tables["spk2utt"][speaker] = f"{tables['spk2utt'].get(speaker, '')} {key}".lstrip()
        for name, table in tables.items():
            if table:
                write_bytes(draft / name, os.fsencode("".join(f"{key} {table[key]}\n" for key in sorted(table))))
        if (data_dir / "conf").is_dir():
            shutil.copytree(data_dir / "conf", draft / "conf", copy_function=shutil.copyfile)
            without_channel(draft)
        draft.replace(out)
