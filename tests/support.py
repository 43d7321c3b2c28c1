"""Helpers that the tests share."""

import json
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch

from kaldi_jud import Compensator, Config, NoiseModel, load_graph, load_model
from kaldi_jud.adaptation.linear import TransformOptions
from kaldi_jud.demo import DATA as DEMO
from kaldi_jud.features.statics import compute_features
from kaldi_jud.formats.kaldi.codec import Reader
from kaldi_jud.formats.kaldi.table_writer import Wspecifier, encode, write_table
from kaldi_jud.formats.kaldi.tables import read_table
from kaldi_jud.models.gaussians import as_full
from kaldi_jud.models.noise import check_noise
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.statistics import Posteriors
from kaldi_jud.run.loop import run_passes
from kaldi_jud.run.plan.plan import plan_models
from kaldi_jud.run.plan.request import Request
from kaldi_jud.run.recogniser import Recogniser
from kaldi_jud.run.state import SideInputs, Speaker, UtteranceState
from kaldi_jud.search.graph import SearchOptions

ROOT = Path(__file__).parent.parent
AN4 = ROOT.parent / "shared" / "an4"
GMM, SGMM = DEMO / "gmm", DEMO / "sgmm2"
CONF = DEMO / "conf" / "mfcc.conf"


def read(rspecifier, parse=Reader.matrix):
    return read_table(str(rspecifier), parse)


def read_noise(path):
    return read(f"ark:{path}", Reader.vector)


def write(path, arrays):
    """Writes an archive and a script beside it, and gives the archive's rspecifier."""
    with write_table(Wspecifier(Path(path).absolute(), Path(path).with_suffix(".scp"))) as writer:
        for key, array in arrays.items():
            writer.write(key, encode(np.asarray(array)))
    return f"ark:{path}"


def compute_mfcc(samples, spec):
    return compute_features(samples, spec.sample_frequency, replace(spec, dither=0))


def features(data_dir):
    return read(f"scp:{data_dir}/feats.scp")


def keep(data_dir, count):
    """Cuts a data directory down to its first utterances."""
    lines = (data_dir / "feats.scp").read_text().splitlines(keepends=True)
    (data_dir / "feats.scp").write_text("".join(lines[:count]))
    return data_dir


@cache
def demo_model(directory):
    return load_model(directory, CONF)


def recogniser(model, dtype=torch.float64, **settings):
    """For a model, or the directory of a demo model."""
    model = demo_model(model) if isinstance(model, Path) else model
    return Recogniser(plan_models(Config(**settings), model, Request(graph=True), dtype))


def transform_options(classes=1):
    return TransformOptions(classes, "full", 0.0)


def through_passes(system, passes, matrices, graph=None):
    """One speaker, after `passes`."""
    states = [UtteranceState((str(n),), partial(system.utterance, matrix)) for n, matrix in enumerate(matrices)]
    run_passes(passes, speaker := Speaker("", states, system, SideInputs(graph)))
    return speaker


def compensated(system, noise):
    return system.models.compensated(system.clean, check_noise(noise, system.front_end))


def search(graph, blocks, beam=16.0, max_active=7000, fused=True, **more):
    return graph.search(blocks, SearchOptions(0.1, beam, max_active, fused, **more))


def some_noise(level=70.0, seed=0, channel=1.0):
    """A noise model of a realistic size for 13 MFCCs; `level` is its C0."""
    random = np.random.default_rng(seed)
    mean = random.normal(0, 4, 13)
    mean[0] = level
    variances = np.outer([1, 0.1, 0.02], random.uniform(0.5, 1.5, 13) * np.linspace(4, 40, 13))
    return NoiseModel.from_vector(np.concatenate([mean, channel * random.normal(0, 2, 13), variances.ravel()]))


def decode(jud, model, data, out, *options):
    """Gives the WER."""
    jud("decode", "--model", model, *options, model / "graph", data, out)
    return json.loads((out / "wer.json").read_text())["wer"]


def frame_errors(found, expected, beam=50):
    """Each frame's largest difference among the pdfs near its best."""
    assert found.shape == expected.shape
    return np.where(expected > expected.max(1, keepdims=True) - beam, np.abs(found - expected), 0).max(1)


def assert_same_likelihoods(found, expected, tolerance=0.01, ties=0):
    """`ties` frames in all may differ, through a tie in Gaussian selection."""
    assert found.keys() == expected.keys()
    errors = np.concatenate([frame_errors(found[key], expected[key]) for key in expected])
    assert np.sort(errors)[-1 - ties] < tolerance


def alignments(directory, data):
    """Transition-ids that have the pdfs of each utterance's best path."""
    model = demo_model(directory)
    compensator, graph, pdfs = (
        Compensator(model),
        load_graph(directory / "graph", model),
        model.transitions.pdfs.tolist(),
    )
    paths = {
        key: search(graph, [torch.tensor(compensator.log_likelihoods(matrix))]).pdfs
        for key, matrix in features(data).items()
    }
    return {key: np.array([pdfs.index(pdf) for pdf in path.tolist()]) for key, path in paths.items()}


def write_alignments(path, table):
    Path(path).write_text("".join(f"{key} {' '.join(map(str, ids))}\n" for key, ids in table.items()))
    return f"ark:{path}"


def sample(model, frames, seed=0):
    """Frames drawn from a model, and their pdfs."""
    generator = torch.Generator().manual_seed(seed)

    def draw(log_weights):
        return torch.multinomial(log_weights.softmax(1), 1, generator=generator)[:, 0]

    pdfs = torch.randint(model.num_pdfs, (frames,), generator=generator)
    if isinstance(model, Sgmm):
        parts = model.substates
        entries = draw(parts.log_weights.where(torch.repeat_interleave(parts.pdf_sizes) == pdfs[:, None], -torch.inf))
        substates = parts.substate_of_entry[entries]
        chosen = draw(parts.vectors[substates] @ parts.weight_projections.T)
        mean, cov = model.means(chosen, substates), model.cov
    else:
        chosen = draw(model.log_weights.where(model.pools == pdfs[:, None], -torch.inf))
        mean, cov = model.gaussians.mean[chosen], as_full(model.gaussians.cov)
    white = torch.randn(*mean.shape, 1, generator=generator, dtype=mean.dtype)
    return mean + (torch.linalg.cholesky(cov)[chosen] @ white)[..., 0], Posteriors.from_alignment(pdfs)
