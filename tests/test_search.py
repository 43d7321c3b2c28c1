"""The compiled search, against kaldi-decoder."""

import numpy as np
import pytest
import torch
from support import GMM, demo_model, features, search

from kaldi_jud import Compensator, load_graph
from kaldi_jud.errors import UtteranceError
from kaldi_jud.search.fst import ARC
from kaldi_jud.search.graph import Graph


@pytest.fixture
def graph():
    return load_graph(GMM / "graph", demo_model(GMM))


@pytest.mark.parametrize("seed", range(10))
def test_same_path_as_kaldi_decoder_on_random_scores(graph, seed):
    random = np.random.default_rng(seed)
    scores = torch.tensor(random.normal(-50, 25, (random.integers(1, 200), demo_model(GMM).acoustic.num_pdfs)))
    found = search(graph, scores.split(37), 1000.0, 10**6, fused=True)
    expected = search(graph, [scores], 1000.0, 10**6, fused=False)
    assert (found.words, found.complete) == (expected.words, expected.complete)
    assert torch.equal(found.pdfs, expected.pdfs)


def test_pruning_keeps_the_words_until_it_is_severe(graph, noisy):
    compensator = Compensator(demo_model(GMM))
    scores = [torch.tensor(compensator.log_likelihoods(matrix)) for matrix in features(noisy).values()]

    def words(beam, max_active, fused=True):
        return [search(graph, [block], beam, max_active, fused).words for block in scores]

    assert words(16.0, 7000) == words(16.0, 100) == words(16.0, 7000, fused=False)
    assert words(0.1, 7000) != words(16.0, 7000)


def test_a_search_that_outgrows_its_tables_finds_the_same_path():
    """A loop of 3,000 one-state words: a limit of 21 tokens sizes the tables for far fewer than it reaches."""
    count, random = 3000, np.random.default_rng(0)
    words = np.arange(1, count + 1)
    rows = [(0, w, w, random.uniform(), w) for w in words] + [
        r for w in words for r in ((w, 0, 0, 0.0, 0), (w, w, 0, 2.0, w))
    ]
    arcs, origins = np.array([row[1:] for row in rows], ARC), np.array([row[0] for row in rows])
    graph = Graph(
        arcs,
        origins,
        np.zeros(count + 1, np.float32),
        0,
        np.arange(-1, count),
        dict(zip(words.tolist(), map(str, words), strict=True)),
    )
    scores = [torch.tensor(random.normal(0, 5, (60, count)))]
    assert torch.equal(search(graph, scores, 30.0, 21).pdfs, search(graph, scores, 30.0, 10**6, fused=False).pdfs)


def test_a_crowded_search_keeps_a_rare_word_that_fits_well():
    """Twenty alike beginnings lead to five words each. The word that is said needs four frames to repay its cost."""
    random, beginnings, words = np.random.default_rng(0), np.arange(1, 21), np.arange(21, 121)
    rows = [(0, 1, 0, 0.0, state) for state in beginnings]
    rows += [(1 + (w - 21) // 5, w, w, 3.0 if w == 77 else random.uniform(0, 0.1), w) for w in words]
    rows += [(w, w, 0, 0.0, w) for w in words]
    arcs, origins = np.array([row[1:] for row in rows], ARC), np.array([row[0] for row in rows])
    graph = Graph(arcs, origins, np.zeros(121, np.float32), 0, np.arange(-1, 120), {w: str(w) for w in words.tolist()})
    scores = torch.full((10, 120), -10.0)
    scores[:, 76] = 0
    assert search(graph, [scores], 16.0, 21).words == search(graph, [scores], 16.0, 7000, fused=False).words == ["77"]
    assert search(graph, [scores], 16.0, 21, fused=False).words != ["77"]


@pytest.mark.parametrize("seed", range(3))
def test_looking_ahead_leaves_the_lattices_costs_exact(graph, seed):
    scores = np.random.default_rng(seed).normal(-50, 25, (150, demo_model(GMM).acoustic.num_pdfs))
    lattice = search(graph, torch.tensor(scores).split(37), 16.0, 21, lattice_beam=8.0).lattice
    pdfs, frames = graph.link_pdfs(lattice), lattice.frames[lattice.sources]
    assert (pdfs >= 0).sum() > len(scores)
    np.testing.assert_array_equal(lattice.frames[lattice.targets] - frames, pdfs >= 0)
    expected = -0.1 * scores[frames[pdfs >= 0], pdfs[pdfs >= 0]]
    np.testing.assert_allclose(lattice.acoustic_costs[pdfs >= 0], expected, atol=1e-4)


def test_no_surviving_path_is_an_error(graph):
    scores = torch.full((5, demo_model(GMM).acoustic.num_pdfs), -torch.inf)
    with pytest.raises(UtteranceError, match="no path"):
        search(graph, [scores, scores], 16.0, 7000, fused=True)
