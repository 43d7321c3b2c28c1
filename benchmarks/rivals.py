"""Other ways to the words of the same audio: rivals.py MODEL_DIR DATA_DIR DENOISED_DIR OUT [ROW...].

DATA_DIR is conditions.py's `quick`, and DENOISED_DIR a copy of it from a denoiser. The rows for Kaldi need KALDI_ROOT
and its programs, and `whisper` needs the transformers package. A second run continues the first.
"""

import shlex
import shutil
import sys
import time
from functools import partial
from pathlib import Path

import soundfile
import torch
from measure import measure, run
from scores import by_set
from stock import Stock, make_features

from kaldi_jud.formats.text import read_map, read_transcripts

ACWT, WHISPER = 0.0833, "openai/whisper-base"


def ours(model: Path, data: Path, *options: object, out: Path) -> tuple[str, float]:
    seconds = run("decode", "--acwt", ACWT, *options, model / "graph", data, out)
    return by_set(read_transcripts(data / "text"), read_transcripts(out / "hyp.txt")), seconds


def kaldi(model: Path, data: Path, out: Path) -> tuple[str, float]:
    shutil.rmtree(out, ignore_errors=True)
    features, quoted = out / "features", shlex.quote(str(out.resolve()))
    seconds = make_features(data, data / "conf/mfcc.conf", features)
    seconds += measure(Stock(model, features, out).decode(ACWT)[1]).cpu
    measure(
        f"cd {quoted} && lattice-best-path --acoustic-scale={ACWT} 'ark:gunzip -c model/decode/lat.1.gz |' ark,t:- | "
        "utils/int2sym.pl -f 2- model/graph/words.txt > hyp.txt"
    )
    return by_set(read_transcripts(data / "text"), read_transcripts(out / "hyp.txt")), seconds


def whisper(data: Path, out: Path) -> tuple[str, float]:
    """It writes numbers and titles in its own way, so its normaliser rewrites both its words and the references."""
    from transformers import WhisperForConditionalGeneration, WhisperProcessor

    processor, network = (kind.from_pretrained(WHISPER) for kind in (WhisperProcessor, WhisperForConditionalGeneration))
    started, found = time.process_time(), {}
    for key, path in read_map(data / "wav.scp").items():
        samples, rate = soundfile.read(path)
        features = processor(samples, sampling_rate=rate, return_tensors="pt").input_features
        tokens = network.generate(features, language="en", task="transcribe")
        found[key] = processor.tokenizer.normalize(processor.decode(tokens[0], skip_special_tokens=True)).split()
    references = {key: processor.tokenizer.normalize(text).split() for key, text in read_map(data / "text").items()}
    return by_set(references, found), time.process_time() - started


def main(model: Path, data: Path, denoised: Path, out: Path, names: list[str]) -> None:
    rows = {
        "kaldi": partial(kaldi, model, data),
        "kaldi-denoised": partial(kaldi, model, denoised),
        "default": partial(ours, model, data),
        "best": partial(ours, model, data, "--config=best"),
        "default-denoised": partial(ours, model, denoised),
        "default-both": partial(ours, model, data, "--denoised", denoised),
        "best-both": partial(ours, model, data, "--config=best", "--denoised", denoised),
        "whisper": partial(whisper, data),
    }
    out.mkdir(exist_ok=True)
    print("| row | A | B | C | D | all | CPU s |")
    for name in names or rows:
        if not (path := out / f"{name}.row").exists():
            path.write_text("| {} | {} | {:.0f} |".format(name, *rows[name](out=out / name)))
        print(path.read_text(), flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    main(*map(Path, sys.argv[1:5]), sys.argv[5:])
