"""libri5k's 14 conditions as audio, from the clean speech of its dev: conditions.py LIBRI5K NOISE_DIR OUT.

OUT/dev has the keys of libri5k's dev, but draws of its own. Its part OUT/quick has the keys of dev_quick, and OUT/clean
and OUT/room have every speaker with no noise. To tell the causes of errors apart, OUT/quick-noise has the noise alone,
and OUT/quick-dry has that noise added to the clean speech.
"""

import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import soundfile

from kaldi_jud.formats.text import read_map
from kaldi_jud.noise.simulation import apply_response, excerpt, generator, mix, to_pcm

RATE, CLEAN, ROOM, SNR = 16_000, 1, 8, (5, 15)


def read(path: Path) -> np.ndarray:
    samples, rate = soundfile.read(path)
    assert rate == RATE, f"{path} is not at {RATE} Hz"
    return samples * 32768


def noise_for(key: str, speech: np.ndarray, recording: np.ndarray) -> np.ndarray:
    random = generator(0, key)
    return mix(speech, excerpt(recording, len(speech), random), random.uniform(*SNR)) - speech


def write_dir(source: Path, keys: Iterable[str], audio: Path, out: Path) -> None:
    shutil.copytree(source / "conf", out / "conf", copy_function=shutil.copyfile, dirs_exist_ok=True)
    tables = {name: read_map(source / name) for name in ("text", "utt2spk")}
    tables["wav.scp"] = {key: str(audio.resolve() / f"{key}.wav") for key in keys}
    for name, table in tables.items():
        (out / name).write_text("".join(f"{key} {table[key]}\n" for key in tables["wav.scp"]))


def main(task: Path, noise_dir: Path, out: Path) -> None:
    dev, noises = task / "data/dev", [read(path) for path in sorted(noise_dir.glob("*.flac"))]
    keys, quick = list(read_map(dev / "text")), read_map(task / "data/dev_quick/text")
    people = sorted({key[:4] for key in keys})
    responses = [list(map(read, sorted(task.glob(f"responses/{kind}_*")))) for kind in ("microphone", "room")]
    for key in keys:
        condition = int(key[-2:])
        speech = dry = read(task / "audio" / f"{key[:4]}c01{key[7:-2]}01.flac")
        for chosen in responses if condition >= ROOM else []:
            speech = apply_response(speech, chosen[people.index(key[:4]) % len(chosen)], RATE)
        number = (condition - 1) % 7
        noise = noise_for(key, speech, noises[number - 1]) if number else np.zeros_like(speech)
        copies = {"dev": speech + noise} | ({"quick-noise": noise, "quick-dry": dry + noise} if key in quick else {})
        for name, samples in copies.items():
            (out / name / "wav").mkdir(parents=True, exist_ok=True)
            soundfile.write(out / name / f"wav/{key}.wav", to_pcm(samples / 2), RATE)  # halved, so that none clips
    clean, room = ([key for key in keys if int(key[-2:]) == wanted] for wanted in (CLEAN, ROOM))
    for name, chosen in {"dev": keys, "quick": quick, "clean": clean, "room": room}.items():
        write_dir(dev, chosen, out / "dev/wav", out / name)
    for name in ("quick-noise", "quick-dry"):
        write_dir(dev, quick, out / name / "wav", out / name)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
