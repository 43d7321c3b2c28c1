"""A lattice as a set of frames and pdfs, which another model can score without a search."""

from dataclasses import replace

import numpy as np

from kaldi_jud.search.lattice import Lattice, find_cells

LEAST_SHARE = 0.2  # of a frame's largest posterior: those below it teach estimation little


class PdfLattice:
    """Cell c is the pdf `pdfs[c]` in frame `frames[c]`. Frames are in order, and `reachable` are all the pdfs."""

    def __init__(self, lattice: Lattice, link_pdfs: np.ndarray) -> None:
        """`link_pdfs` (L,) is negative for a link that takes no frame."""
        cells, self.frames, self.pdfs = find_cells(lattice.frames.take(lattice.sources), link_pdfs)
        self._lattice, self.reachable = lattice, np.flatnonzero(np.bincount(self.pdfs))
        self._cell_of_link = cells + 1  # 0 is for none

    def _scored(self, scores: np.ndarray | None) -> Lattice:
        if scores is None:
            return self._lattice
        return replace(self._lattice, acoustic_costs=np.append(0.0, -scores).take(self._cell_of_link))

    def best_path(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `posteriors`, but with all the weight on the likeliest path."""
        taken = self._cell_of_link[self._scored(scores).best_path()]
        kept = np.bincount(taken, minlength=len(self.pdfs) + 1)[1:] > 0
        return kept, np.ones(kept.sum(), np.float32)

    def posteriors(self, scores: np.ndarray | None = None, least: float = LEAST_SHARE) -> tuple[np.ndarray, np.ndarray]:
        """Which cells have over `least` of their frame's largest posterior, and their weights, which sum to one there.

        `scores` (C,) are scaled log-likelihoods to take in place of the search's.
        """
        weights = np.bincount(self._cell_of_link, self._scored(scores).posteriors())[1:]
        peaks = np.maximum.reduceat(weights, np.flatnonzero(np.diff(self.frames, prepend=-1)))
        kept = weights > least * peaks[self.frames]
        frames, weights = self.frames[kept], weights[kept]
        return kept, (weights / np.bincount(frames, weights)[frames]).astype(np.float32)
