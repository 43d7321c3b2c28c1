"""How aligning grows with a recording's length: long_recording.py DATA_DIR OUT MINUTES... with the English model.

The recordings of DATA_DIR, such as the `long` of timit.py, are joined again and again, as 48 kHz stereo.
"""

import shlex
import sys
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile
import soxr
from measure import PROGRAM, measure

from kaldi_jud.formats.text import read_map

RATE = 48000


def main(data: Path, out: Path, *lengths: Path) -> None:
    texts, paths = read_map(data / "text"), read_map(data / "wav.scp")
    print("| minutes | words | aligned | CPU s | peak MB |")
    for minutes in (int(folder.name) for folder in lengths):
        (folder := out / str(minutes)).mkdir(parents=True, exist_ok=True)
        keys, words = cycle(paths), []
        with soundfile.SoundFile(folder / "all.wav", "w", RATE, 2) as file:
            while file.frames < 60 * minutes * RATE:
                samples = soxr.resample(*soundfile.read(paths[key := next(keys)]), RATE)
                file.write(np.column_stack([samples, samples]))
                words += texts[key].split()
        (folder / "all.txt").write_text(" ".join(words))
        run = measure(f"{PROGRAM} align {shlex.join(map(str, [folder / 'all.wav', folder / 'aligned']))}")
        aligned = len((folder / "aligned/ctm").read_text().splitlines())
        print(f"| {minutes} | {len(words)} | {aligned} | {run.cpu:.0f} | {run.megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
