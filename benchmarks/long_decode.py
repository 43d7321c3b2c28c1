"""Whole recordings against the same speech cut into sentences: long_decode.py MODEL AUDIO_DEV OUT.

AUDIO_DEV is the folder `dev` that conditions.py makes. Each speaker's ten sentences become one recording.
"""

import json
import shutil
import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
from measure import run

from kaldi_jud.formats.text import read_map

# The condition of each speaker's nth sentence. Half of the speakers are in a room.
NOISES: dict[str, Callable[[int, int], int]] = {
    "steady": lambda speaker, _: (1, 2, 3, 4, 8, 12, 13, 14)[speaker],
    "changing": lambda speaker, n: 2 + (speaker + n) % 6 + 7 * (speaker % 2),
}


def make(source: Path, condition: Callable[[int, int], int], whole: Path, cut: Path) -> None:
    paths, texts, tables = read_map(source / "wav.scp"), read_map(source / "text"), defaultdict[Path, str](str)
    for folder in (whole, cut):
        shutil.copytree(source / "conf", folder / "conf", dirs_exist_ok=True)
    for number, person in enumerate(sorted({key[:4] for key in paths})):
        keys = [[key for key in paths if key.startswith(f"{person}c{condition(number, n):02}")][n] for n in range(10)]
        samples = np.concatenate([soundfile.read(paths[key])[0] for key in keys])
        soundfile.write(path := whole.resolve() / f"{person}.wav", samples, 16000)
        tables[whole / "wav.scp"] += f"{person} {path}\n"
        tables[whole / "text"] += f"{person} {' '.join(texts[key] for key in keys)}\n"
        for name, values in (("wav.scp", paths), ("text", texts), ("utt2spk", dict.fromkeys(keys, person))):
            tables[cut / name] += "".join(f"{key} {values[key]}\n" for key in keys)
    for path, text in tables.items():
        path.write_text(text)


def main(model: Path, source: Path, out: Path) -> None:
    for name, condition in NOISES.items():
        make(source, condition, *(folders := (out / f"{name}_whole", out / f"{name}_cut")))
        for data in folders:
            run("decode", "--model", model, model / "graph", data, data / "decoded")
            print(data.name, json.loads((data / "decoded/wer.json").read_text())["wer"], flush=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
