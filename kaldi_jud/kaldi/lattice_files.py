"""Kaldi's CompactLattice, in binary."""

import numpy as np

from kaldi_jud.search.determinise import WordLattice
from kaldi_jud.search.fst import header
from kaldi_jud.search.graph import Hypothesis, SearchOptions

_EXPANDED_AND_MUTABLE = 3


def _encode(lattice: WordLattice, acwt: float) -> bytes:
    """A state is its final weight, its number of arcs and those. A weight is two costs and a list of labels."""
    is_arc, count = lattice.targets >= 0, int(lattice.origins[-1]) + 1
    is_final = np.bincount(lattice.origins[~is_arc], minlength=count) > 0
    is_first = np.diff(lattice.origins, prepend=-1) > 0
    lead = np.where(is_arc, 2 + 5 * is_first, 0)  # a state with no end starts with the weight zero
    sizes = lead + 3 + lattice.lengths + np.where(is_arc, 1, 2)
    ends = sizes.cumsum()
    weights = ends - sizes + lead
    values = np.zeros(ends[-1], "<i4")
    floats = values.view("<f4")
    floats[weights], floats[weights + 1] = lattice.graph_costs, lattice.acoustic_costs / acwt
    values[weights + 2] = lattice.lengths
    shifts = weights + 3 - (lattice.lengths.cumsum() - lattice.lengths)
    values[np.repeat(shifts, lattice.lengths) + np.arange(len(lattice.labels))] = lattice.labels
    values[weights[is_arc] - 2] = values[weights[is_arc] - 1] = lattice.words[is_arc]
    values[ends[is_arc] - 1] = lattice.targets[is_arc]
    heads = (ends - sizes)[is_first]
    floats[heads[~is_final]] = floats[heads[~is_final] + 1] = np.inf
    values[np.where(is_final, ends[is_first] - 2, heads + 3)] = np.bincount(lattice.origins[is_arc], minlength=count)
    return header(b"vector", b"compactlattice44", _EXPANDED_AND_MUTABLE, 0, count, 0) + values.tobytes()


def encode_lattice(hypothesis: Hypothesis, options: SearchOptions) -> bytes:
    """As Kaldi's decoders write it: determinised on words, with the acoustic costs unscaled."""
    assert hypothesis.lattice is not None
    return _encode(hypothesis.word_lattice or hypothesis.graph.determinised(hypothesis.lattice, options), options.acwt)
