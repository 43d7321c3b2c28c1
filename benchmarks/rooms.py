"""Stereo copies of dev's speech that split a loss between room and microphone: rooms.py LIBRI5K NOISE_DIR OUT.

OUT gets a data directory of audio for each copy. Those whose names end in -wpe have been through single-channel WPE,
which needs the nara-wpe package.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import soundfile

from kaldi_jud.jobs.add_noise import Mixing, add_noise
from kaldi_jud.kaldi.text import read_map

WPE = {"taps": 20, "delay": 3, "iterations": 3}
FRAMES = {"size": 512, "shift": 128}


def write_map(path: Path, table: dict[str, object]) -> None:
    path.write_text("".join(f"{key} {value}\n" for key, value in table.items()))


def dry_copy(task: Path, out: Path) -> None:
    files = {path.stem: path.resolve() for path in sorted((task / "audio").glob("*.flac"))}
    shutil.copytree(task / "data/dev/conf", out / "conf", copy_function=shutil.copyfile)
    write_map(out / "wav.scp", dict(files))
    for name in ("text", "utt2spk"):
        table = read_map(task / "data/dev" / name)
        write_map(out / name, {key: table[key] for key in files})


def dereverberated(source: Path, out: Path) -> None:
    """One filter for each speaker, whose utterances are too short to estimate one each."""
    from nara_wpe.utils import istft, stft
    from nara_wpe.wpe import wpe_v8

    shutil.copytree(source, out)
    speakers, files = read_map(out / "utt2spk"), {path.stem: path.resolve() for path in sorted(out.glob("wav/*"))}
    for speaker in set(speakers.values()):
        own = {path: soundfile.read(path) for key, path in files.items() if speakers[key] == speaker}
        joined = np.concatenate([samples for samples, _ in own.values()])
        spectra = wpe_v8(stft(joined, **FRAMES).T[:, None], **WPE)
        rest = istft(spectra[:, 0].T, **FRAMES)
        for path, (samples, rate) in own.items():
            soundfile.write(path, rest[: len(samples)].clip(-1, 1), rate, "PCM_16")
            rest = rest[len(samples) :]
    write_map(out / "wav.scp", dict(files))


def main(task: Path, noises: Path, out: Path) -> None:
    dry_copy(task, out / "dry")
    for kind in ("room", "microphone"):
        (out / "responses" / kind).mkdir(parents=True)
        for path in task.glob(f"responses/{kind}_*"):
            shutil.copyfile(path, out / "responses" / kind / path.name)
    room, microphone = out / "responses/room", out / "responses/microphone"
    quiet, noisy = ("none",), (str(noises),)
    # A speaker's draw depends on its turn, so the microphone always comes first.
    for name, responses, sources in (
        ("room", (room,), quiet),
        ("microphone", (microphone,), quiet),
        ("both", (microphone, room), quiet),
        ("microphone-noise", (microphone,), noisy),
        ("both-noise", (microphone, room), noisy),
    ):
        add_noise(out / "dry", out / name, Mixing(sources, (5, 15), responses=responses))
    for name in ("both", "both-noise"):
        dereverberated(out / name, out / f"{name}-wpe")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
