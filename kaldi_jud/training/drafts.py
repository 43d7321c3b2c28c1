"""A model while it is trained: how it starts, and how it grows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np
import torch

from kaldi_jud.alignment.ipa import Sound, is_arpabet, readings
from kaldi_jud.alignment.tree import PDF_CLASS, Tree
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.statistics import expand_ranges, sum_by
from kaldi_jud.models.window_prior import typical_covariance
from kaldi_jud.training.inventory import Inventory
from kaldi_jud.training.trees import leaves, tree_of

# A rough log mel spectrum for each manner of articulation, at these frequencies.
_HERTZ = (200, 700, 2000, 5000)
_SPECTRA = {
    "pause": (-5, -5, -5, -5),
    "vowel": (2.5, 3.5, 2.5, 1),
    "sonorant": (2.5, 1, 0, -1),
    "sibilant": (-2, -2, 0, 3),
    "fricative": (-1.5, -1.5, -1, 0),
    "stop": (-2, -2, -1.5, -1),
    "any": (1, 1, 1, 1),
}
_STREAM_VARIANCES = (0.5, 0.03, 0.005)  # as shares of a speaker's whole variance
_INHERITED, _LEAST_WEIGHT = 10.0, 1e-3  # frames that vote for a leaf's own origin; and of a Gaussian that it takes up
_SHARED_SMOOTHING, _MOVE_SMOOTHING, _LEAST_CHANCE = 10.0, 50.0, 0.01
_FRAMES_A_GAUSSIAN, _SHARE_POWER, _APART = 25, 0.4, 0.3  # the last in standard deviations


def tuples_of(inventory: Inventory, tree: Tree) -> np.ndarray:
    """(N, 3): each phone, state and pdf that can occur together, in order."""
    known = ((phone, state) for label, state in inventory.states() for phone in inventory.phones(label))
    reached = ((phone, state, leaves(tree.root, {tree.centre: phone, PDF_CLASS: state})) for phone, state in known)
    return np.array(sorted((phone, state, pdf) for phone, state, pdfs in reached for pdf in pdfs))


def _chances(counts: np.ndarray) -> np.ndarray:
    return counts / counts.sum(1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Draft:
    """For each of its `tuples`, `moves` has the chances of the transitions, as a row of an HMM does. `counts` are the
    frames of each pdf.

    With speaker-adaptive training, `gmm` is for speech after fMLLR, and `independent` has the same Gaussians before.
    """

    inventory: Inventory
    front_end: FrontEnd
    tree: Tree
    moves: np.ndarray
    counts: np.ndarray
    gmm: Gmm
    independent: Gmm | None = None

    @cached_property
    def tuples(self) -> np.ndarray:
        return tuples_of(self.inventory, self.tree)

    @cached_property
    def roots(self) -> np.ndarray:
        """By pdf: the number of its label's state, among the inventory's states."""
        numbers = {state: number for number, state in enumerate(self.inventory.states())}
        rows = self.tuples[np.unique(self.tuples[:, 2], return_index=True)[1]].tolist()
        return np.array([numbers[self.inventory.owners[phone], state] for phone, state, _ in rows])

    def with_moves(self, taken: np.ndarray) -> "Draft":
        """After each transition was `taken` so often. A state's tuples all change alike, and then each alone."""
        taken, roots = taken * (self.moves > 0), self.roots[self.tuples[:, 2]]
        taken[self.inventory.owners[self.tuples[:, 0]] < 2] = 0  # or each closure taken for a pause would invite more
        expected = taken.sum(1, keepdims=True) * self.moves
        found, usual = (np.array([np.bincount(roots, part) for part in each.T]).T for each in (taken, expected))
        prior = _chances(self.moves * ((found + _SHARED_SMOOTHING) / (usual + _SHARED_SMOOTHING))[roots])
        chances = _chances(taken + _MOVE_SMOOTHING * prior).clip(self.moves.clip(0, _LEAST_CHANCE))
        return replace(self, moves=_chances(chances))

    def centred(self) -> "Draft":
        """With statics that average to zero, as Kaldi's normalisation of the means makes them. It needs deltas."""

        def moved(gmm: Gmm) -> Gmm:
            weights, mean = gmm.log_weights.exp() * torch.from_numpy(self.counts)[gmm.pools], gmm.gaussians.mean.clone()
            mean[:, : self.front_end.spec.dim] -= (weights / weights.sum() @ mean)[: self.front_end.spec.dim]
            return replace(gmm, gaussians=Gaussians(mean, gmm.cov))

        return replace(self, gmm=moved(self.gmm), independent=self.independent and moved(self.independent))


def _manner(sound: Sound) -> str:
    if sound["syl"] > 0:
        return "vowel"
    if sound["son"] > 0 and sound["voi"] > 0:
        return "sonorant"
    is_hissed = sound["cor"] > 0 and sound["strid"] >= 0 and sound["distr"] * sound["ant"] < 0
    return "stop" if sound["cont"] < 0 else "sibilant" if is_hissed else "fricative"


def first_draft(inventory: Inventory, spec: FeatureSpec) -> Draft:
    """One Gaussian for each state, which has seen no speech. Phones in the IPA or ARPAbet differ by their manner."""
    in_arpabet, states, pdfs = is_arpabet(inventory.labels[2:]), inventory.states(), count()

    def spectrum(label: int, state: int) -> np.ndarray:
        ways = readings(inventory.labels[label], in_arpabet) if label >= 2 else []
        manner = _manner(ways[0][state * len(ways[0]) // 3]) if ways else "any" if label else "pause"
        powers = np.interp(np.log(spec.mel_centres()), np.log(_HERTZ), _SPECTRA[manner])
        return spec.dct() @ np.append(powers, powers.mean())[: spec.dct().shape[1]]

    mean = torch.from_numpy(np.pad([spectrum(*state) for state in states], ((0, 0), (0, 2 * spec.dim))))
    cov = torch.cat([share * typical_covariance(spec).diagonal() for share in _STREAM_VARIANCES]).repeat(len(mean), 1)
    gmm = Gmm(mean.new_zeros(len(mean)), Gaussians(mean, cov), torch.ones(len(mean), dtype=torch.int64))
    counts = np.array([1.0 if label else len(states) / 20 for label, _ in states])
    tree = tree_of(inventory, lambda *_: next(pdfs))
    moves = np.array([inventory.hmm(inventory.owners[phone])[state] for phone, state, _ in tuples_of(inventory, tree)])
    return Draft(inventory, FrontEnd(spec, norm_means=True), tree, moves, counts, gmm)


def pooled(gmms: Sequence[Gmm], origins: Sequence[int], heard: Mapping[tuple[int, int], float]) -> list[Gmm]:
    """For each of `gmms`, whose Gaussians match, one in which pdf p is its pdf `origins[p]`.

    If pdf p has frames that were `heard` as other old pdfs, it takes up their Gaussians too.
    """
    votes = {pair: frames + _INHERITED * (origins[pair[0]] == pair[1]) for pair, frames in heard.items()}
    votes = dict.fromkeys(enumerate(origins), _INHERITED) | votes
    new, old, weights = torch.tensor(sorted((*pair, vote) for pair, vote in votes.items()), dtype=torch.float64).T
    (new, old), sizes = (new.long(), old.long()), gmms[0].sizes
    kept, rows = expand_ranges((sizes.cumsum(0) - sizes)[old], sizes[old])
    shares = (weights / sum_by(new, weights, len(origins))[new])[rows]
    is_kept = (torch.tensor(origins)[new] == old)[rows] | (shares * gmms[0].log_weights[kept].exp() > _LEAST_WEIGHT)
    kept, shares, pdfs = kept[is_kept], shares[is_kept], new[rows][is_kept]

    def taken(gmm: Gmm) -> Gmm:
        weights = shares * gmm.log_weights[kept].exp()
        return Gmm((weights / sum_by(pdfs, weights, len(origins))[pdfs]).log(), gmm.gaussians[kept], pdfs.bincount())

    return list(map(taken, gmms))


def _quotas(counts: np.ndarray, sizes: np.ndarray, total: int) -> np.ndarray:
    """Gaussians for each pdf. A frequent one gets more, but far from in proportion."""
    shares = counts**_SHARE_POWER
    return np.minimum((total * shares / shares.sum()).round(), counts // _FRAMES_A_GAUSSIAN).clip(sizes, 2 * sizes)


def split(gmm: Gmm, counts: np.ndarray, total: int) -> Gmm:
    """Towards `total` Gaussians, by dividing the heaviest in each pdf. None is divided twice."""
    more = torch.from_numpy(_quotas(counts, gmm.sizes.numpy(), total)).long() - gmm.sizes
    pdfs, starts = gmm.pools, gmm.sizes.cumsum(0) - gmm.sizes
    order = torch.from_numpy(np.lexsort([-gmm.log_weights.numpy(), pdfs.numpy()]))
    copies = 1 + (torch.arange(len(order)) - starts[pdfs] < more[pdfs]).long()
    kept, is_divided = order.repeat_interleave(copies), (copies > 1).repeat_interleave(copies)
    gaussians, random = gmm.gaussians[kept], np.random.default_rng(len(kept))
    steps = torch.from_numpy(random.normal(size=(int(is_divided.sum()) // 2, 1, gmm.dim)))
    mean = gaussians.mean.clone()
    mean[is_divided] += _APART * torch.cat([steps, -steps], 1).flatten(0, 1) * gaussians.cov[is_divided].sqrt()
    return Gmm(gmm.log_weights[kept] - np.log(2) * is_divided, Gaussians(mean, gaussians.cov), gmm.sizes + more)
