"""Adds noise to the example's speech, decodes it with and without compensation, and aligns it."""

import os
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from kaldi_jud import simulation
from kaldi_jud.config import Config
from kaldi_jud.demo import DATA
from kaldi_jud.features import compute_features
from kaldi_jud.jobs.align import AlignInputs, align
from kaldi_jud.jobs.decode import decode
from kaldi_jud.jobs.inputs import Inputs
from kaldi_jud.kaldi.audio import Clip
from kaldi_jud.kaldi.feature_config import read_feature_spec
from kaldi_jud.kaldi.streams import make_directory, write_bytes
from kaldi_jud.kaldi.table_writer import Wspecifier, encode, write_table
from kaldi_jud.kaldi.text import read_transcripts

SNR = 10.0
MODELS = ("gmm", "sgmm2")
_SHOWN = 3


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


def _alignment(directory: Path) -> list[str]:
    """The times of the first utterance's words, in the clean and in the noisy copy."""
    lexicon, columns = DATA / "lexicon.txt", []
    for name in ("clean", "noisy"):
        data, out = directory / name, directory / f"aligned_{name}"
        key = next(iter(read_transcripts(data / "text")))
        spans = align(AlignInputs(Inputs(DATA / MODELS[0]), Config(), lexicon, data), lexicon, data, out, [key])[key]
        columns.append([span for span in spans if span.label])
    lines = ["", f"{MODELS[0]}, {key}, aligned with its transcript", f"  {'seconds':13}{'clean':>12}{'noisy':>12}"]
    for pair in zip(*columns, strict=True):
        lines.append(f"  {pair[0].label:13}" + "".join(f"   {s.start / 100:.2f}-{s.stop / 100:.2f}" for s in pair))
    return lines


def run_demo(directory: Path, show: Callable[[str], None]) -> None:
    make_data(directory / "clean", None)
    make_data(directory / "noisy", SNR)
    references = read_transcripts(directory / "clean" / "text")
    runs = {"clean": ("clean", "none"), "noisy": ("noisy", "none"), "compensated": ("noisy", Config().method)}
    lines = [f"Synthetic digit strings, in a voice the models never heard, with pink noise at {SNR:g} dB."]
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
    show("\n".join(lines + _alignment(directory) + table))
