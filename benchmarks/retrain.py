"""Single-pass retraining of libri5k's tri3 in each noise: retrain.py LIBRI5K NOISE_DIR TRAIN_CLEAN_5 OUT.

TRAIN_CLEAN_5 is that folder of Mini LibriSpeech, which holds two thirds of the model's training speech. OUT/02 to
OUT/07 get the models. Clean speech assigns each frame to Gaussians, whose moments are then those of the noisy frames.
"""

import shutil
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from conditions import RATE, noise_for, read
from torch import Tensor

from kaldi_jud import load_model
from kaldi_jud.adaptation.linear import FeatureAdapted
from kaldi_jud.corpus.sources import read_corpus
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.statics import compute_features
from kaldi_jud.formats.kaldi.model_files import encode_model, read_model
from kaldi_jud.formats.kaldi.posteriors import alignment_table, read_alignment
from kaldi_jud.formats.kaldi.speaker_tables import OBSERVED, numbered_files, open_fmllr
from kaldi_jud.formats.kaldi.tables import Table
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.statistics import Moments, Posteriors

PRIOR_FRAMES = 5.0  # at the moments of all the pdf's frames, for Gaussians that get few


def features(front_end: FrontEnd, statics: list[np.ndarray]) -> Tensor:
    """Of one speaker's utterances, with their mean removed."""
    mean = np.concatenate(statics).mean(0)
    return torch.cat([front_end.features(front_end.tensor(matrix - mean)) for matrix in statics])


def statistics(task: Path, noises: list[np.ndarray], audio: Path) -> Iterator[list[Moments]]:
    """For each speaker: in each noise in turn, those of the features before and after the speaker's transform."""
    folder, files = task / "exp/tri3", {path.stem: path for path in audio.rglob("*.flac")}
    model = load_model(folder, task / "data/train/conf/mfcc.conf")
    front_end, transforms = model.front_end, open_fmllr(numbered_files(folder, OBSERVED))
    alignments = Table(alignment_table(str(folder)), read_alignment)
    for speaker, items in read_corpus(task / "data/train").groups("speaker").items():
        if not (items := [item for item in items if item.key in alignments.entries and item.key.lstrip("0") in files]):
            continue
        adapted = FeatureAdapted(model.adapted, front_end.tensor(transforms.find(speaker))).features
        pdfs = torch.tensor(np.concatenate([model.transitions.pdfs[alignments.find(item.key)] for item in items]))
        clean = adapted(features(front_end, [item.stored() for item in items]))
        shares, found = model.adapted.gaussian_posteriors(clean, Posteriors.from_alignment(pdfs.long())), []
        speech = {item.key: read(files[item.key.lstrip("0")]) for item in items}
        for noise in noises:
            heard = (samples + noise_for(key, samples, noise) for key, samples in speech.items())
            noisy = features(front_end, [compute_features(samples, RATE, front_end.spec) for samples in heard])
            found += [model.adapted.moments(frames, shares, full=False) for frames in (noisy, adapted(noisy))]
        yield found


def retrained(model: Gmm, moments: Moments) -> Gmm:
    sums = torch.zeros(len(model.gaussians), 1 + 2 * model.dim, dtype=torch.float64)
    sums[moments.units] = torch.cat([moments.count[:, None], moments.first, moments.second], 1)
    by_pdf = torch.zeros_like(sums).index_add_(0, model.pools, sums)[model.pools] + sums.sum(0) / sums[:, 0].sum()
    sums += PRIOR_FRAMES * by_pdf / by_pdf[:, :1]
    mean, squares = (sums[:, 1:] / sums[:, :1]).chunk(2, 1)
    return replace(model, gaussians=Gaussians(mean, squares - mean**2))


def main(task: Path, noise_dir: Path, audio: Path, out: Path) -> None:
    noises = [read(path) for path in sorted(noise_dir.glob("*.flac"))]
    totals = (Moments.total(parts) for parts in zip(*statistics(task, noises, audio), strict=True))
    for folder in (out / f"{2 + number:02}" for number in range(len(noises))):
        folder.mkdir(parents=True, exist_ok=True)
        for path in (task / "exp/tri3").iterdir():
            if path.is_file() and not path.name.startswith(("ali.", "trans.")):
                shutil.copyfile(path, folder / path.name)
        for name in ("final.alimdl", "final.mdl"):
            transitions, model = read_model(task / "exp/tri3" / name)
            (folder / name).write_bytes(encode_model(transitions, retrained(model, next(totals))))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
