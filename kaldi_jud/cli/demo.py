"""The demo: it aligns real speech in noise, then decodes synthetic digits with and without compensation."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from kaldi_jud import english
from kaldi_jud.config import Config
from kaldi_jud.corpus.clip import Clip
from kaldi_jud.demo import DATA, SENTENCES
from kaldi_jud.errors import log
from kaldi_jud.features.statics import compute_features
from kaldi_jud.formats.audio import encode_wav
from kaldi_jud.formats.kaldi.feature_config import read_feature_spec
from kaldi_jud.formats.kaldi.table_writer import encode
from kaldi_jud.formats.lexicons import LexiconFiles
from kaldi_jud.formats.text import read_map, read_transcripts
from kaldi_jud.noise import simulation
from kaldi_jud.output.alignment_dir import align
from kaldi_jud.output.decode_dir import decode
from kaldi_jud.output.output_dir import write_folder
from kaldi_jud.reporting.plots import draw_utterance
from kaldi_jud.run.inputs import Inputs

SNR, DIGITS_SNR = 0.0, 10.0
_RUNS = {"clean": ("clean", "auto"), "uncompensated": ("noisy", "none"), "compensated": ("noisy", "auto")}
MODELS = ("gmm", "sgmm2")
_SHOWN = 1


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
        files[f"{key}.wav"] = encode_wav(simulation.to_pcm(samples), rate)
        files[f"{key}.txt"] = f"{words.lower()}\n".encode()
    write_folder(directory, "demo", files, overwrite)


def show_alignments(directory: Path, is_kept: bool, overwrite: bool) -> Iterator[str]:
    """The lines to print. There is a picture only if `directory` outlives the demo."""
    make_recordings(directory / "clean", None, overwrite)
    make_recordings(directory / "noisy", SNR, overwrite)
    keys, dictionary, times = list(read_map(SENTENCES / "text")), english.dictionary(), {}
    can_plot = is_kept and find_spec("matplotlib") is not None
    for name, (recordings, method) in _RUNS.items():
        data, out = directory / recordings, directory / f"aligned_{name}"
        inputs, plotted = Inputs(english.MODEL, overwrite=overwrite), keys[: can_plot and name == "compensated"]
        words = align(inputs, Config(method=method), LexiconFiles([dictionary]), data, out, plotted, draw_utterance)
        times[name] = np.array([word[1:3] for key in keys for word in words[key]])
    yield f"{len(keys)} sentences of LibriSpeech (Panayotov, Chen, Povey and Khudanpur, CC BY 4.0), by a reader whom"
    yield f"the English model has not met. They are aligned as recorded, and with synthetic pink noise at {SNR:g} dB."
    yield ""
    yield f"{'seconds':12}" + "".join(f"{name:>16}" for name in times)
    for row, label in enumerate(word[0] for word in words[keys[0]]):
        yield f"{label:12}" + "".join("{:11.2f}-{:.2f}".format(*edges[row]) for edges in times.values())
    shifts = {name: 1000 * np.abs(edges - times["clean"]).mean() for name, edges in times.items()}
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


def make_data(directory: Path, snr: float | None, overwrite: bool = False) -> None:
    """A data directory of the example's speech, in pink noise unless `snr` is None."""
    options, text = DATA / "conf" / "mfcc.conf", DATA / "speech" / "text"
    spec, archive, script, speakers = replace(read_feature_spec(options), dither=0), b"", "", ""
    for key in read_transcripts(text):
        samples, rate = in_pink_noise(DATA / "speech" / f"{key}.flac", snr)
        archive += f"{key} ".encode()
        script += f"{key} {directory.resolve() / 'feats.ark'}:{len(archive)}\n"
        archive += encode(compute_features(samples, rate, spec))
        speakers += f"{key} {key.split('-')[0]}\n"
    files = {"feats.ark": archive, "feats.scp": os.fsencode(script), "utt2spk": speakers.encode()}
    files |= {"conf/mfcc.conf": options.read_bytes(), "text": text.read_bytes()}
    write_folder(directory, "demo", files, overwrite)


def _decodes(directory: Path, overwrite: bool) -> list[str]:
    """The lines to print."""
    references = read_transcripts(directory / "clean" / "text")
    runs = {"clean": ("clean", "none"), "noisy": ("noisy", "none"), "compensated": ("noisy", Config().method)}
    noise = f"pink noise at {DIGITS_SNR:g} dB"
    lines = ["", f"Two small models decode synthetic digit strings in a new voice, with {noise}."]
    table = ["", "WER %  " + "".join(f"{name:>13}" for name in runs)]
    for model in MODELS:
        inputs = Inputs(os.fspath(DATA / model), graph=DATA / model / "graph", overwrite=overwrite)
        table.append(f"{model:7}")
        for name, (data, method) in runs.items():
            result = decode(inputs, Config(method=method), directory / data, directory / f"{model}_{name}")
            assert result is not None
            table[-1] += f"{result['wer']:13.1f}"
        found = {name: read_transcripts(directory / f"{model}_{name}" / "hyp.txt") for name in ("noisy", "compensated")}
        for key in list(references)[:_SHOWN]:
            lines += ["", f"{model}, {key}", f"  {'spoken':13}{' '.join(references[key])}"]
            lines += [f"  {name:13}{' '.join(words[key])}" for name, words in found.items()]
    return lines + table


def run_demo(directory: Path, show: Callable[[str], None], is_kept: bool = False, overwrite: bool = False) -> None:
    """The runs' logs are not shown: those without compensation are meant to fail, and their warnings would alarm."""
    make_data(directory / "clean", None, overwrite)
    make_data(directory / "noisy", DIGITS_SNR, overwrite)
    log("Aligning four sentences. After an install this takes a minute longer, while the program compiles itself")
    with redirect_stderr(io.StringIO()):
        lines = list(show_alignments(directory / "english", is_kept, overwrite))
    log("Decoding some digits")
    with redirect_stderr(io.StringIO()):
        lines += _decodes(directory, overwrite)
    show("\n".join(lines))
