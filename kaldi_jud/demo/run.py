"""The demo: it aligns real speech in noise, then decodes synthetic digits with and without compensation."""

import io
import os
from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import replace
from pathlib import Path

from kaldi_jud.config import Config
from kaldi_jud.demo import DATA
from kaldi_jud.demo.real_speech import in_pink_noise, show_alignments
from kaldi_jud.errors import log
from kaldi_jud.features import compute_features
from kaldi_jud.jobs.decode import decode
from kaldi_jud.jobs.inputs import Inputs
from kaldi_jud.jobs.output_dir import write_folder
from kaldi_jud.kaldi.feature_config import read_feature_spec
from kaldi_jud.kaldi.table_writer import encode
from kaldi_jud.kaldi.text import read_transcripts

SNR = 10.0
MODELS = ("gmm", "sgmm2")
_SHOWN = 1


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
    write_folder(
        directory, "demo", {**files, "conf/mfcc.conf": options.read_bytes(), "text": text.read_bytes()}, overwrite
    )


def _decodes(directory: Path, overwrite: bool) -> list[str]:
    """The lines to print."""
    references = read_transcripts(directory / "clean" / "text")
    runs = {"clean": ("clean", "none"), "noisy": ("noisy", "none"), "compensated": ("noisy", Config().method)}
    lines = ["", f"Two small models decode synthetic digit strings in a new voice, with pink noise at {SNR:g} dB."]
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
    make_data(directory / "noisy", SNR, overwrite)
    log("Aligning four sentences. After an install this takes a minute longer, while the program compiles itself")
    with redirect_stderr(io.StringIO()):
        lines = list(show_alignments(directory / "english", is_kept, overwrite))
    log("Decoding some digits")
    with redirect_stderr(io.StringIO()):
        lines += _decodes(directory, overwrite)
    show("\n".join(lines))
