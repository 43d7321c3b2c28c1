"""What is computed over a lattice, against a naive sum over every path of a graph that is small enough for that."""

import numpy as np
import pytest
import torch
from scipy.special import softmax

from kaldi_jud.alignment.edges import boundary_bonuses
from kaldi_jud.alignment.paths import Evidence, Path, find_path
from kaldi_jud.alignment.refinement import refined_edges
from kaldi_jud.alignment.transcript_graph import SILENCE, TranscriptGraph
from kaldi_jud.search.fst import ARC
from kaldi_jud.search.graph import Graph, SearchOptions
from kaldi_jud.search.rescoring import PdfLattice

FRAMES, PHONES, ACWT = 12, 6, 0.1
OWNERS = np.array([SILENCE, 0, 0, SILENCE, 1, SILENCE])
WHOLE = SearchOptions(ACWT, 1000.0, 10**6, True, lattice_beam=1000.0)


def two_words(random):
    """A word of two phones and a word of one, with optional pauses. Phone p has pdf p, and ends in state p + 1."""
    pairs = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (3, 5), (4, 5), (5, 6), *((n, n) for n in range(1, PHONES + 1))]
    origins, targets = np.array(sorted(pairs), np.int32).T
    arcs = np.zeros(len(pairs), ARC)
    arcs["target"], arcs["input"], arcs["cost"] = targets, targets, random.uniform(0, 1, len(pairs))
    finals = np.array([np.inf] * 5 + [0.3, 0], np.float32)
    graph = Graph(arcs, origins.copy(), finals, 0, np.arange(-1, PHONES, dtype=np.int32), {})
    return TranscriptGraph(
        graph, 0 * targets, finals, targets - 1, np.arange(PHONES), OWNERS, 3, np.zeros(PHONES + 1, np.float32)
    )


def every_path(graph, scores):
    """The phones (paths, frames) and the cost of each."""
    paths = [((), 0, 0.0)]
    for frame in scores:
        paths = [
            ((*phones, arc["input"] - 1), arc["target"], cost + arc["cost"] - ACWT * frame[arc["input"] - 1])
            for phones, state, cost in paths
            for arc in graph.arcs[graph.origins == state]
        ]
    ended = [(phones, cost + graph.finals[state]) for phones, state, cost in paths if graph.finals[state] < np.inf]
    return np.array([phones for phones, _ in ended]), np.array([cost for _, cost in ended])


def test_the_boundaries_are_those_with_the_most_frames_right_on_average():
    differs = 0
    for seed in range(8):
        random = np.random.default_rng(seed)
        transcript, scores = two_words(random), random.normal(0, 6, (FRAMES, PHONES)).astype(np.float32)
        phones, costs = every_path(transcript.whole, 0.8 * scores)
        words = np.array([0, 1, 1, 2, 3, 4])[phones]  # each pause counts as a word of its own
        agreement = (words[:, None] == words).sum(2) + 0.5 * (phones[:, None] == phones).sum(2)
        expected = phones[(agreement @ softmax(-costs) - 0.01 * costs).argmax()]
        found = find_path(
            transcript, transcript.whole, Evidence(scores, *np.zeros((4, FRAMES), np.float32)), WHOLE
        ).phones
        assert found.tolist() == expected.tolist()
        differs += expected.tolist() != phones[costs.argmin()].tolist()
    assert differs >= 4, "the best path would pass this test"


@pytest.mark.parametrize("seed", range(3))
def test_a_rescored_lattice_has_the_posteriors_of_the_new_scores(seed):
    random = np.random.default_rng(seed)
    graph, (old, new) = two_words(random).whole, random.normal(0, 10, (2, FRAMES, PHONES)).astype(np.float32)
    lattice = graph.search([torch.from_numpy(old)], WHOLE).lattice
    cells = PdfLattice(lattice, graph.link_pdfs(lattice))
    for scores, given in ((old, None), (new, ACWT * new[cells.frames, cells.pdfs])):
        (phones, costs), expected = every_path(graph, scores), np.zeros((FRAMES, PHONES))
        for path, weight in zip(phones, softmax(-costs), strict=True):
            expected[np.arange(FRAMES), path] += weight
        kept, weights = cells.posteriors(given, least=0)
        assert kept.all() and len(weights) == (expected > 0).sum()
        np.testing.assert_allclose(weights, expected[cells.frames, cells.pdfs], atol=1e-5)
        kept, weights = cells.posteriors(given, least=0.5)
        assert kept.tolist() == (expected > 0.5 * expected.max(1, keepdims=True))[cells.frames, cells.pdfs].tolist()
        np.testing.assert_allclose(np.bincount(cells.frames[kept], weights), 1, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_one_path_is_the_cheapest_under_the_scores_that_count(seed):
    random = np.random.default_rng(seed)
    graph, (old, new) = two_words(random).whole, random.normal(0, 10, (2, FRAMES, PHONES)).astype(np.float32)
    found = graph.search([torch.from_numpy(old)], WHOLE)
    kept, weights = found.cells.best_path(ACWT * new[found.cells.frames, found.cells.pdfs])
    rescored = found.cells.frames[kept], found.cells.pdfs[kept], weights
    for scores, labels in ((old, found.pdf_posteriors(one_path=True)), (new, rescored)):
        phones, costs = every_path(graph, scores)
        np.testing.assert_array_equal(labels, [range(FRAMES), phones[costs.argmin()], np.ones(FRAMES)])


def test_a_boundary_is_drawn_to_where_the_spectrum_changes():
    powers = np.random.default_rng(0).normal(0, 0.1, (60, 23))
    powers[20:, :10] += 2
    powers[41:] -= 1
    bonuses = boundary_bonuses(powers)
    assert (bonuses[:30].argmax(), 30 + bonuses[30:].argmax()) == (20, 41)
    assert boundary_bonuses(powers, [21])[:30].max() < 0.3 * bonuses.max()
    assert boundary_bonuses(powers + 7) == pytest.approx(bonuses, abs=1e-4)
    assert boundary_bonuses(np.zeros((3, 23))) == pytest.approx(np.zeros(3), abs=1e-6)


def phones_path(bounds, owners, drift=0.0, spread=2.0):
    """Phone n has the number n, and lies between those `bounds`."""
    lengths, zeros = np.diff(bounds), np.zeros(bounds[-1])
    onsets, phones = np.isin(np.arange(bounds[-1]), bounds), np.repeat(range(len(owners)), lengths)
    spreads = spread * onsets * (phones > 0)
    return Path(
        zeros + 1, np.repeat(owners, lengths), phones, onsets, zeros, zeros, drift * onsets, spreads, *[zeros] * 4
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_misplaced_boundary_goes_to_where_one_spectrum_gives_way_to_the_next(seed):
    random = np.random.default_rng(seed)
    spectra, error = random.normal(0, 2, (3, 23)), random.choice([-2, 2])
    powers = np.repeat(spectra - spectra.mean(1, keepdims=True), 15, 0) + random.normal(0, 0.2, (45, 23))
    bounds = [0, 15 + error, 30 - error, 45]
    edges = refined_edges(phones_path(bounds, [0, 0, 1]), powers, [])
    assert edges[bounds] == pytest.approx([0, 15, 30, 45], abs=0.8)
    assert (refined_edges(phones_path(bounds, [0, 0, 1], spread=0.0), powers, []) == np.arange(46)).all()


@pytest.mark.parametrize("seed", range(20))
def test_refined_phones_keep_their_order_and_a_frame_each(seed):
    random = np.random.default_rng(seed)
    bounds = np.append(0, random.integers(1, 9, 12).cumsum())
    path = phones_path(bounds, np.sort(random.integers(4, size=12)), random.normal(0, 5, bounds[-1]), 1.0)
    times = refined_edges(path, random.normal(0, 3, (bounds[-1], 23)), [1, 5])[bounds]
    assert np.diff(times).min() > 0.999 and times[[0, -1]].tolist() == [0, bounds[-1]]
