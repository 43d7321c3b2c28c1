"""Lattices, against a list of all paths and against Kaldi."""

import gzip
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from support import GMM, SGMM, decode, keep, search

from kaldi_jud.formats.text import read_symbols, read_transcripts
from kaldi_jud.search.determinise import determinise
from kaldi_jud.search.fst import ARC
from kaldi_jud.search.graph import Graph

PDFS, FRAMES = 4, 6


def random_graph(random, cycle=False):
    """Label n has pdf n − 1. Epsilon arcs lead to later states, unless there is to be a `cycle`."""
    rows = []
    for state in range(6):
        rows += [
            (state, 0, random.integers(3), random.uniform(), t) for t in range(state + 1, 6) if random.random() < 0.25
        ]
        rows += [(state, 0, 0, 1.0, state)] * (cycle and state == 3)
        rows += [
            (state, random.integers(1, PDFS + 1), random.choice([0, 0, 1, 2]), random.uniform(), target)
            for target in (random.integers(6), random.integers(7))
        ]
    finals = np.where(random.random(7) < 0.7, random.uniform(size=7), np.inf).astype(np.float32)
    finals[0] = 3
    arcs, origins = np.array([row[1:] for row in rows], ARC), np.array([row[0] for row in rows])
    return Graph(arcs, origins, finals, 0, np.arange(-1, PDFS), {1: "a", 2: "b"})


def all_paths(graph, scores, penalty, state=0, time=0):
    """(cost, words, labels) of each."""
    if time == len(scores) and np.isfinite(graph.finals[state]):
        yield float(graph.finals[state]), (), ()
    for label, word, cost, target in graph.arcs[graph.origins == state].tolist():
        if not label or time < len(scores):
            cost += penalty * bool(word) - (0.1 * scores[time, label - 1] if label else 0)
            for rest, words, labels in all_paths(graph, scores, penalty, target, time + bool(label)):
                yield cost + rest, (word,) * bool(word) + words, (label,) * bool(label) + labels


def word_paths(lattice, state=0):
    strings = np.split(lattice.labels, lattice.lengths.cumsum()[:-1])
    for arc in np.flatnonzero(lattice.origins == state):
        cost, labels = lattice.graph_costs[arc] + lattice.acoustic_costs[arc], tuple(strings[arc])
        if lattice.targets[arc] < 0:
            yield cost, (), labels
            continue
        for rest, words, later in word_paths(lattice, lattice.targets[arc]):
            yield cost + rest, (lattice.words[arc], *words), labels + later


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("beam", [1.5, 100.0])
def test_each_sentence_within_the_beam_has_its_best_path_once(seed, beam):
    random = np.random.default_rng(seed)
    graph, scores, penalty = random_graph(random), random.normal(-50, 10, (FRAMES, PDFS)), random.normal()
    paths = sorted(all_paths(graph, scores, penalty))
    found = search(graph, torch.tensor(scores).split(4), 1000.0, lattice_beam=beam, word_ins_penalty=penalty)
    assert found.words == [graph.words[word] for word in paths[0][1]]
    best = {words: (cost, labels) for cost, words, labels in reversed(paths)}
    arcs = graph.arcs[found.lattice.arcs]
    sentences = list(word_paths(determinise(found.lattice, arcs["input"], arcs["output"], beam)))
    assert len({words for _, words, _ in sentences}) == len(sentences)
    near = {words: (cost, labels) for cost, words, labels in sentences if cost < paths[0][0] + beam}
    assert near.keys() == {words for words, (cost, _) in best.items() if cost < paths[0][0] + beam}
    for words, (cost, labels) in near.items():
        assert cost == pytest.approx(best[words][0], abs=1e-4)
        assert any(abs(total - cost) < 1e-4 and rest == [words, labels] for total, *rest in paths)


@pytest.mark.parametrize("seed", range(4))
def test_a_graph_with_an_epsilon_cycle_is_still_searched(seed):
    scores = [torch.tensor(np.random.default_rng(seed).normal(-50, 10, (FRAMES, PDFS)))]
    plain, cyclic = (random_graph(np.random.default_rng(seed), cycle) for cycle in (False, True))
    assert not cyclic.gives_lattices
    assert torch.equal(search(cyclic, scores, 1000.0).pdfs, search(plain, scores, 1000.0).pdfs)


def test_lattices_do_not_depend_on_nj_and_replace_older_ones(jud, noisy, tmp_path):
    (tmp_path / "2").mkdir()
    (tmp_path / "2/lat.7.gz").touch()
    for nj in "12":
        decode(jud, GMM, keep(noisy, 3), tmp_path / nj, "--lattices", "--overwrite", "--nj", nj)
    assert sorted(path.name for path in (tmp_path / "2").glob("*lat*")) == ["lat.1.gz"]
    assert (tmp_path / "1/lat.1.gz").read_bytes() == (tmp_path / "2/lat.1.gz").read_bytes()
    assert gzip.decompress((tmp_path / "1/lat.1.gz").read_bytes()).count(b"compactlattice44") == 3


@pytest.mark.parametrize("model", [GMM, SGMM])
def test_kaldi_finds_the_sentences_and_costs_of_its_own_lattices(jud, kaldi, here, noisy, model):
    options = "--lattices", "--method=none", "--beam=30", "--acwt=0.1", "--word-ins-penalty=0"
    decode(jud, model, keep(noisy, 4), here / "out", *options)
    jud("compute-likes", "--method=none", model, f"scp:{noisy}/feats.scp", "ark:likes")
    files = model / "final.mdl", model / "graph/HCLG.fst"
    kaldi("latgen-faster-mapped", "--beam=30", "--lattice-beam=6", *files, "ark:likes", "ark:theirs")
    with gzip.open("out/lat.1.gz") as packed, open("ours", "wb") as plain:
        shutil.copyfileobj(packed, plain)

    def listed(name):
        kaldi("lattice-to-nbest", "--acoustic-scale=0.1", "--n=3", f"ark:{name}", "ark:nbest")
        kaldi("nbest-to-linear", "ark:nbest", "ark,t:ali", "ark,t:words", "ark,t:graph", "ark,t:acoustic")
        return [read_transcripts(part) for part in ("words", "ali", "graph", "acoustic")]

    ours, theirs = listed("ours"), listed("theirs")
    shared = [key for key in theirs[0] if ours[0].get(key) == theirs[0][key]]
    assert len(shared) > 4 and len(shared) >= len(theirs[0]) - 1  # the two beams may part at their edges
    for key in shared:
        assert ours[1][key] == theirs[1][key]
        np.testing.assert_allclose(*([float(part[key][0]) for part in side[2:]] for side in (ours, theirs)), rtol=1e-4)
    symbols = read_symbols(model / "graph/words.txt")
    best = {
        re.sub("-1$", "", key): [symbols[int(n)] for n in row] for key, row in ours[0].items() if key.endswith("-1")
    }
    assert best == read_transcripts(here / "out/hyp.txt")


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("beam", [0.01, 1.5, 100.0])
def test_the_trellis_gives_the_lattice_of_a_search_that_prunes_nothing(seed, beam):
    random = np.random.default_rng(seed)
    graph, scores = random_graph(random), torch.tensor(random.normal(-50, 10, (40, PDFS)))
    graph = replace(graph, finals=graph.finals + (np.inf if seed % 5 == 0 else 0), start=seed % 3)

    def links(width, is_exact):
        found = search(graph, scores.split(16), width, lattice_beam=beam, is_exact=is_exact)
        lattice = found.lattice
        order = np.lexsort([lattice.arcs, lattice.frames[lattice.sources]])
        return found.complete, lattice.arcs[order].tolist(), lattice.posteriors()[order]

    (*ours, shares), (*tokens, expected) = links(0.1, True), links(1000.0, False)
    assert ours == tokens
    assert beam < 100 or np.allclose(shares, expected, atol=1e-4)  # only the trellis also prunes the ways to end


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("is_exact", [False, True])
def test_the_cells_of_a_lattice_are_its_frames_and_pdfs_once_each(seed, is_exact):
    random = np.random.default_rng(seed)
    graph, scores = random_graph(random), torch.tensor(random.normal(-50, 10, (40, PDFS)))
    found = search(graph, [scores], 1000.0, lattice_beam=4.0, is_exact=is_exact)
    lattice, pdfs, expected = found.lattice, graph.link_pdfs(found.lattice), np.zeros((41, PDFS + 1))
    np.add.at(expected, (lattice.frames[lattice.sources], pdfs), lattice.posteriors())
    frames, pdfs, weights = found.pdf_posteriors(least=0.0)
    assert (np.diff(frames) >= 0).all() and len(frames) == np.count_nonzero(expected[:, :PDFS])
    assert weights == pytest.approx(expected[frames, pdfs], abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_a_graph_among_some_pdfs_takes_the_best_path_that_needs_no_other(seed):
    random, pdfs = np.random.default_rng(seed), np.array([0, 1, 3])
    graph, scores = random_graph(random), torch.tensor(random.normal(-50, 10, (12, PDFS)))
    graph.arcs[np.flatnonzero(graph.arcs["input"])[0]] = 1, 0, 0.5, 0  # so that there is such a path
    scores[:, 2] = -1e5
    expected, found = search(graph, [scores], 1e9), search(graph.among(pdfs), [scores[:, pdfs]], is_exact=True)
    assert pdfs[found.pdfs].tolist() == expected.pdfs.tolist() and found.words == expected.words


def test_no_beam_asks_for_the_trellis(monkeypatch):
    """With a graph for decoding, that would not fit in memory."""
    monkeypatch.delattr("kaldi_jud.search.graph.exact_lattice")
    assert search(random_graph(np.random.default_rng(0)), [torch.zeros(FRAMES, PDFS)], 1e5).complete
