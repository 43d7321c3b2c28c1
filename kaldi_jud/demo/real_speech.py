"""Aligns a few sentences of real speech in noise with the English model, as a user would."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from kaldi_jud import english, simulation
from kaldi_jud.alignment.spans import Span
from kaldi_jud.config import Config
from kaldi_jud.demo import SENTENCES
from kaldi_jud.jobs.align import AlignInputs, align
from kaldi_jud.jobs.inputs import Inputs
from kaldi_jud.kaldi.audio import Clip, encode_wav
from kaldi_jud.kaldi.streams import make_directory, write_bytes
from kaldi_jud.kaldi.text import read_map
from kaldi_jud.reporting.plots import plot_alignment

SNR = 0.0
_RUNS = {"clean": ("clean", "auto"), "uncompensated": ("noisy", "none"), "compensated": ("noisy", "auto")}
_FRAMES_A_SECOND = 100


def make_recordings(directory: Path, snr: float | None) -> None:
    """A WAV file and a transcript for each sentence, in pink noise unless `snr` is None."""
    make_directory(directory)
    for key, words in read_map(SENTENCES / "text").items():
        samples, rate = Clip(SENTENCES / f"{key}.flac").read()
        samples = samples.astype(float)
        if snr is not None:
            noise = simulation.coloured_noise("pink", len(samples), rate, simulation.generator(0, key))
            samples = simulation.mix(samples, noise, snr)
        write_bytes(directory / f"{key}.wav", encode_wav(simulation.to_pcm(samples), rate))
        write_bytes(directory / f"{key}.txt", f"{words.lower()}\n".encode())


def _seconds(words: list[Span]) -> np.ndarray:
    return np.array([(word.start, word.stop) for word in words if word.label]) / _FRAMES_A_SECOND


def show_alignments(directory: Path, is_kept: bool) -> Iterator[str]:
    """The lines to print. There is a picture only if `directory` outlives the demo."""
    make_recordings(directory / "clean", None)
    make_recordings(directory / "noisy", SNR)
    keys, dictionary, times = list(read_map(SENTENCES / "text")), english.dictionary(), {}
    for name, (recordings, method) in _RUNS.items():
        data, out = directory / recordings, directory / f"aligned_{name}"
        opened = AlignInputs(Inputs(english.MODEL), Config(method=method), dictionary, data)
        words = align(opened, dictionary, data, out, keys)
        times[name] = np.concatenate([_seconds(words[key]) for key in keys])
    yield f"{len(keys)} sentences of LibriSpeech (Panayotov, Chen, Povey and Khudanpur, CC BY 4.0), by a reader whom"
    yield f"the English model has not met. They are aligned as recorded, and with synthetic pink noise at {SNR:g} dB."
    yield ""
    yield f"{'seconds':12}" + "".join(f"{name:>16}" for name in times)
    for row, label in enumerate(word.label for word in words[keys[0]] if word.label):
        yield f"{label:12}" + "".join("{:11.2f}-{:.2f}".format(*own[row]) for own in times.values())
    shifts = {name: 1000 * np.abs(own - times["clean"]).mean() for name, own in times.items()}
    yield ""
    yield "On average, the noise moves the start or end of a word in these sentences by"
    yield f"{shifts['uncompensated']:.0f} ms without compensation, and {shifts['compensated']:.0f} ms with it."
    if not is_kept:
        yield "For the recordings, the TextGrids and a picture, give a folder: kaldi-jud demo DIR"
    elif find_spec("matplotlib") is None:
        yield f"The TextGrids are in {out / 'textgrids'}. For a picture, run 'pip install matplotlib'."
    else:
        plot_alignment(opened, keys[0], words[keys[0]], out)
        yield f"The TextGrids are in {out / 'textgrids'}, and a picture is in {out / keys[0]}.png"
    yield "For your own recordings, each with a .txt beside it: kaldi-jud align recordings/ aligned/"
