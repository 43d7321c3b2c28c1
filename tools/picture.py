"""Draws the README's picture from the demo's first sentence: picture.py FILE.png."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import kaldi_jud
from kaldi_jud.cli.demo import SNR, in_pink_noise
from kaldi_jud.demo import SENTENCES
from kaldi_jud.formats.text import read_map

PLAIN = kaldi_jud.Config(method="none", adapt="fmllr")  # speaker adaptation alone, as in Kaldi's align_fmllr.sh
ROWS = {
    "reference: aligned before\nthe noise was added": (None, PLAIN, "#222222"),
    "in the noise, kaldi-jud": (SNR, None, "#0072b2"),
    "in the noise, uncompensated": (SNR, PLAIN, "#d55e00"),
}


def aligned(key: str, text: str, snr: float | None, config: kaldi_jud.Config | None) -> list[tuple[str, float, float]]:
    samples, rate = in_pink_noise(SENTENCES / f"{key}.flac", snr)
    return list(kaldi_jud.align(samples / 32768, text.lower(), rate=rate, config=config).words)


def draw(key: str, tiers: list[list[tuple[str, float, float]]], out: Path) -> None:
    samples, rate = in_pink_noise(SENTENCES / f"{key}.flac", SNR)
    figure = Figure(figsize=(10, 3.1), layout="constrained")
    top, *rows = figure.subplots(4, sharex=True, height_ratios=(4, 1, 1, 1))
    emphasised = np.append(0, samples[1:] - 0.97 * samples[:-1])
    powers, *_, image = top.specgram(emphasised, NFFT=256, Fs=rate, noverlap=224, cmap="Greys")
    image.set_clim(*np.percentile(10 * np.log10(powers), [40, 99.9]))
    top.set(ylim=(0, 6000), yticks=[0, 2000, 4000, 6000], yticklabels=[0, 2, 4, 6], ylabel="kHz")
    edges = sorted({time for word in tiers[0] for time in word[1:]})
    for axes, words, (name, (*_, colour)) in zip(rows, tiers, ROWS.items(), strict=True):
        axes.vlines(edges, 0, 1, color="grey", linestyle=":", linewidth=1)
        for label, start, end in words:
            axes.axvspan(start, end, facecolor=colour + "22", edgecolor=colour, linewidth=1.5)
            axes.text((start + end) / 2, 0.5, label, ha="center", va="center", fontsize=9)
        axes.set(yticks=[], ylim=(0, 1))
        axes.set_ylabel(name, rotation=0, ha="right", va="center", color=colour, fontsize=9)
    rows[-1].set(xlabel="seconds", xlim=(0, len(samples) / rate))
    figure.savefig(out, dpi=100)


if __name__ == "__main__":
    key, text = next(iter(read_map(SENTENCES / "text").items()))
    draw(key, [aligned(key, text, snr, config) for snr, config, _ in ROWS.values()], Path(sys.argv[1]))
