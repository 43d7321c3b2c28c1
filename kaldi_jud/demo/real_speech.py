"""Aligns a few sentences of real speech in noise with the English model, as a user would."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from kaldi_jud import english, simulation
from kaldi_jud.config import Config
from kaldi_jud.demo import SENTENCES
from kaldi_jud.jobs.align import AlignInputs, align
from kaldi_jud.jobs.inputs import Inputs
from kaldi_jud.jobs.output_dir import write_folder
from kaldi_jud.kaldi.audio import Clip, encode_wav
from kaldi_jud.kaldi.text import read_map
from kaldi_jud.reporting.plots import plot_alignment

SNR = 0.0
_RUNS = {"clean": ("clean", "auto"), "uncompensated": ("noisy", "none"), "compensated": ("noisy", "auto")}


def in_pink_noise(path: Path, snr: float | None) -> tuple[np.ndarray, int]:
    """The samples of a recording and their rate. With an `snr` of None, no noise is added."""
    samples, rate = Clip(path).read()
    if snr is None:
        return samples.astype(float), rate
    noise = simulation.coloured_noise("pink", len(samples), rate, simulation.generator(0, path.stem))
    return simulation.mix(samples.astype(float), noise, snr), rate


def make_recordings(directory: Path, snr: float | None, overwrite: bool = False) -> None:
    """A WAV file and a transcript for each sentence."""
    files: dict[str, bytes] = {}
    for key, words in read_map(SENTENCES / "text").items():
        samples, rate = in_pink_noise(SENTENCES / f"{key}.flac", snr)
        files |= {
            f"{key}.wav": encode_wav(simulation.to_pcm(samples), rate),
            f"{key}.txt": f"{words.lower()}\n".encode(),
        }
    write_folder(directory, "demo", files, overwrite)


def show_alignments(directory: Path, is_kept: bool, overwrite: bool) -> Iterator[str]:
    """The lines to print. There is a picture only if `directory` outlives the demo."""
    make_recordings(directory / "clean", None, overwrite)
    make_recordings(directory / "noisy", SNR, overwrite)
    keys, dictionary, times = list(read_map(SENTENCES / "text")), english.dictionary(), {}
    can_plot = is_kept and find_spec("matplotlib") is not None
    for name, (recordings, method) in _RUNS.items():
        data, out = directory / recordings, directory / f"aligned_{name}"
        opened = AlignInputs(Inputs(english.MODEL, overwrite=overwrite), Config(method=method), dictionary, data)
        words = align(opened, dictionary, data, out, keys[: can_plot and name == "compensated"], plot_alignment)
        times[name] = np.array([word[1:3] for key in keys for word in words[key]])
    yield f"{len(keys)} sentences of LibriSpeech (Panayotov, Chen, Povey and Khudanpur, CC BY 4.0), by a reader whom"
    yield f"the English model has not met. They are aligned as recorded, and with synthetic pink noise at {SNR:g} dB."
    yield ""
    yield f"{'seconds':12}" + "".join(f"{name:>16}" for name in times)
    for row, label in enumerate(word[0] for word in words[keys[0]]):
        yield f"{label:12}" + "".join("{:11.2f}-{:.2f}".format(*own[row]) for own in times.values())
    shifts = {name: 1000 * np.abs(own - times["clean"]).mean() for name, own in times.items()}
    yield ""
    yield "On average, the noise moves the start or end of a word in these sentences by"
    yield f"{shifts['uncompensated']:.0f} ms without compensation, and {shifts['compensated']:.0f} ms with it."
    if not is_kept:
        yield "For the recordings, the TextGrids and a picture, give a folder: kaldi-jud demo DIR"
    elif not can_plot:
        yield f"The TextGrids are in {out / 'textgrids'}. For a picture, run 'pip install matplotlib'."
    else:
        yield f"The TextGrids are in {out / 'textgrids'}, and a picture is in {out / keys[0]}.png"
    yield "For your own recordings, each with a .txt beside it: kaldi-jud align recordings/ aligned/"
