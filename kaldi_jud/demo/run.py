"""The demo: it aligns real speech in noise, then decodes synthetic digits with and without compensation."""

import os
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from kaldi_jud import simulation
from kaldi_jud.config import Config
from kaldi_jud.demo import DATA
from kaldi_jud.demo.real_speech import show_alignments
from kaldi_jud.features import compute_features
from kaldi_jud.jobs.decode import decode
from kaldi_jud.jobs.inputs import Inputs
from kaldi_jud.kaldi.audio import Clip
from kaldi_jud.kaldi.feature_config import read_feature_spec
from kaldi_jud.kaldi.streams import make_directory, write_bytes
from kaldi_jud.kaldi.table_writer import Wspecifier, encode, write_table
from kaldi_jud.kaldi.text import read_transcripts

SNR = 10.0
MODELS = ("gmm", "sgmm2")
_SHOWN = 1


def make_data(directory: Path, snr: float | None) -> None:
    """A data directory of the example's speech, in pink noise unless `snr` is None."""
    make_directory(directory / "conf")
    shutil.copyfile(DATA / "conf" / "mfcc.conf", directory / "conf" / "mfcc.conf")
    shutil.copyfile(DATA / "speech" / "text", directory / "text")
    spec = read_feature_spec(DATA / "conf" / "mfcc.conf")
    keys = list(read_transcripts(directory / "text"))
    write_bytes(directory / "utt2spk", "".join(f"{key} {key.split('-')[0]}\n" for key in keys).encode())
    with write_table(Wspecifier(directory.resolve() / "feats.ark", directory / "feats.scp")) as writer:
        for key in keys:
            samples, rate = Clip(DATA / "speech" / f"{key}.flac").read()
            samples = samples.astype(float)
            if snr is not None:
                noise = simulation.coloured_noise("pink", len(samples), rate, simulation.generator(0, key))
                samples = simulation.mix(samples, noise, snr)
            writer.write(key, encode(compute_features(samples, rate, replace(spec, dither=0))))


def run_demo(directory: Path, show: Callable[[str], None], is_kept: bool = False) -> None:
    aligned = list(show_alignments(directory / "english", is_kept))
    make_data(directory / "clean", None)
    make_data(directory / "noisy", SNR)
    references = read_transcripts(directory / "clean" / "text")
    runs = {"clean": ("clean", "none"), "noisy": ("noisy", "none"), "compensated": ("noisy", Config().method)}
    lines = ["", f"Two small models decode synthetic digit strings in a new voice, with pink noise at {SNR:g} dB."]
    table = ["", "WER %  " + "".join(f"{name:>13}" for name in runs)]
    for model in MODELS:
        inputs = Inputs(os.fspath(DATA / model), graph=DATA / model / "graph")
        table.append(f"{model:7}")
        for name, (data, method) in runs.items():
            result = decode(inputs, Config(method=method), directory / data, directory / f"{model}_{name}")
            assert result is not None
            table[-1] += f"{result['wer']:13.1f}"
        found = {name: read_transcripts(directory / f"{model}_{name}" / "hyp.txt") for name in ("noisy", "compensated")}
        for key in list(references)[:_SHOWN]:
            lines += ["", f"{model}, {key}", f"  {'spoken':13}{' '.join(references[key])}"]
            lines += [f"  {name:13}{' '.join(words[key])}" for name, words in found.items()]
    show("\n".join(aligned + lines + table))
