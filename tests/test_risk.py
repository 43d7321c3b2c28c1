"""Minimum Bayes risk decoding, against a list of all sentences and against Kaldi."""

import numpy as np
import pytest
from support import DEMO, GMM, decode

from kaldi_jud import english
from kaldi_jud.formats.text import read_symbols, read_transcripts
from kaldi_jud.search.determinise import determinise
from kaldi_jud.search.lattice import Lattice
from kaldi_jud.search.risk import safest_path
from kaldi_jud.search.wer import WordErrors


def distance(one, other):
    errors = WordErrors.between(list(map(str, one)), list(map(str, other)))
    return errors.substitutions + errors.deletions + errors.insertions


def chosen(sentences, repeats=1):
    """From a lattice that has a path for each of the `sentences` with its probability, several times in a row."""
    links, start = [], 0
    for _ in range(repeats):
        end, node = start + 1 + sum(map(len, sentences)), start
        for words, probability in sentences.items():
            nodes = [start, *range(node + 1, node + 1 + len(words)), end]
            links += zip(nodes, nodes[1:], [*words, 0], [0.0] * len(words) + [-np.log(probability)], strict=False)
            node += len(words)
        links, start = [*links, (end, end + 1, 99, 0.0), (end + 1, end + 2, 0, 0.0)], end + 2
    sources, targets, words, costs = map(np.array, zip(*sorted(links), strict=True))
    finals = np.append(np.full(start, np.inf), 0)
    lattice = Lattice(sources, targets, np.arange(len(links)), costs, 0 * costs, np.zeros(start + 1), finals)
    path = safest_path(determinise(lattice, 1 + 0 * words, words, 100.0))
    assert [0, *targets[path]] == [*sources[path], start]
    return tuple(word for word in words[path] if word not in (0, 99))


@pytest.mark.parametrize(
    ("sentences", "expected"),
    [
        ({(1, 2): 0.35, (3, 4): 0.3, (3, 5): 0.2, (6, 4): 0.15}, (3, 4)),
        ({(1, 2, 3): 0.4, (1, 3): 0.35, (1,): 0.25}, (1, 3)),
        ({(1,): 0.4, (1, 2): 0.35, (3, 2): 0.25}, (1, 2)),
        ({(): 0.6, (1,): 0.4}, ()),
    ],
)
def test_sentences_that_agree_outvote_the_likeliest(sentences, expected):
    assert chosen(sentences) == expected


def test_a_long_lattice_is_taken_in_parts_and_too_large_a_part_keeps_its_likeliest_path(monkeypatch):
    sentences = {(1, 2): 0.35, (3, 4): 0.3, (3, 5): 0.2, (6, 4): 0.15}
    monkeypatch.setattr("kaldi_jud.search.risk._MOST_CELLS", 200)
    assert chosen(sentences, 30) == (3, 4) * 30
    monkeypatch.setattr("kaldi_jud.search.risk._MOST_CELLS", 2)
    assert chosen(sentences, 30) == (1, 2) * 30


def test_the_expected_errors_are_close_to_the_fewest_of_any_sentence():
    random, excess = np.random.default_rng(0), np.zeros(2)
    for _ in range(40):
        sentences = {tuple(random.integers(1, 4, random.integers(2, 5)).tolist()) for _ in range(8)}
        weights = dict(zip(sorted(sentences), random.dirichlet([3] * len(sentences)), strict=True))
        risks = {words: sum(weight * distance(words, other) for other, weight in weights.items()) for words in weights}
        excess += np.array([risks[max(weights, key=weights.get)], risks[chosen(weights)]]) - min(risks.values())
    assert excess[1] < excess[0] / 2


# A large bonus for words makes the demo's digits ambiguous.
FLAT = ["--method=none", "--acwt=0.02", "--word-ins-penalty=-5"]


def test_the_ctm_has_the_chosen_words(jud, noisy, here):
    for mbr in ("false", "true"):
        decode(jud, GMM, noisy, here / mbr, *FLAT, "--mbr", mbr)
    found = read_transcripts(here / "true/hyp.txt")
    assert found != read_transcripts(here / "false/hyp.txt")
    timed = [(line.split()[0], line.split()[4]) for line in (here / "true/ctm").read_text().splitlines()]
    assert timed == [(key, word) for key, words in found.items() for word in words]


def test_kaldi_chooses_much_the_same_phones_in_real_speech(jud, kaldi, here):
    kaldi("lattice-mbr-decode", "--help")
    for name, mbr in (("likeliest", "false"), ("out", "true")):
        options = ["--model=english", "--method=none", "--adapt=none", "--lattices", "--lattice-beam=4", "--mbr", mbr]
        jud("decode", "--acwt=0.1", *options, english.PHONE_GRAPH, DEMO.parent / "sentences", name)
    kaldi("lattice-mbr-decode", "--acoustic-scale=0.1", "ark:gunzip -c out/lat.1.gz |", "ark,t:theirs")
    symbols = read_symbols(english.PHONE_GRAPH / "words.txt")
    theirs = {key: [symbols[int(n)] for n in row] for key, row in read_transcripts("theirs").items()}
    ours, likeliest = (
        sum(distance(theirs[key], words) for key, words in read_transcripts(here / name / "hyp.txt").items())
        for name in ("out", "likeliest")
    )
    assert ours < likeliest / 2
