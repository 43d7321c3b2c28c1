"""A data directory as a telephone line would carry it: telephone.py DATA OUT [RATE].

The line passes 300 to 3,400 Hz, and codes 8,000 samples a second in μ-law. OUT's audio is then resampled to RATE, which
is 16,000 by default, so that Kaldi can make a wideband model's features from it.
"""

import io
import shutil
import sys
from pathlib import Path

import numpy as np
import soundfile
import soxr

from kaldi_jud.formats.text import read_map

LINE_RATE, LOW, HIGH, LEVEL = 8000, 300, 3400, 0.05  # the level is 26 dB below full scale


def through_line(samples: np.ndarray, rate: int) -> np.ndarray:
    """At the line's rate. The edges are those of Butterworth filters, of orders 4 and 16."""
    samples = soxr.resample(samples, rate, LINE_RATE)
    hertz = np.fft.rfftfreq(2 * len(samples), 1 / LINE_RATE).clip(min=1)
    response = 1 / np.hypot(1, (LOW / hertz) ** 4) / np.hypot(1, (hertz / HIGH) ** 16)
    passed = np.fft.irfft(np.fft.rfft(samples, 2 * len(samples)) * response)[: len(samples)]
    soundfile.write(coded := io.BytesIO(), (passed * LEVEL / passed.std()).clip(-1, 1), LINE_RATE, "ULAW", format="WAV")
    coded.seek(0)
    return soundfile.read(coded)[0]


def main(data: Path, out: Path, rate: int = 16_000) -> None:
    shutil.copytree(data / "conf", out / "conf", copy_function=shutil.copyfile, dirs_exist_ok=True)
    (out / "wav").mkdir(exist_ok=True)
    for key, path in (audio := read_map(data / "wav.scp")).items():
        heard = soxr.resample(through_line(*soundfile.read(path)), LINE_RATE, rate)
        soundfile.write(out / f"wav/{key}.wav", heard.clip(-1, 1), rate, "PCM_16")
    for name in ("text", "utt2spk"):
        shutil.copyfile(data / name, out / name)
    (out / "wav.scp").write_text("".join(f"{key} {out.resolve()}/wav/{key}.wav\n" for key in audio))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), *map(int, sys.argv[3:]))
