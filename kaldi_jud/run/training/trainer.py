"""Taking a draft through a round of training."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch

from kaldi_jud.errors import JudError, log
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.statistics import sum_by
from kaldi_jud.run.aligner import Aligner
from kaldi_jud.run.sweep import Progress
from kaldi_jud.run.training.pieces import Piece
from kaldi_jud.run.training.rounds import Round, groups_of, harvest
from kaldi_jud.run.workers import parallel_map
from kaldi_jud.training.drafts import Draft, pooled, split
from kaldi_jud.training.gmm_updates import Sums, adapted, shapes, update
from kaldi_jud.training.trees import ContextSums, grown


def _spread(pieces: list[Piece], share: float) -> list[Piece]:
    return [piece for number, piece in enumerate(pieces) if number * share % 1 < share]


def _with_tree(draft: Draft, contexts: ContextSums, leaves: int) -> Draft:
    """Each leaf starts as the state that it was split from, which had no context."""
    new = replace(draft, tree=grown(draft.inventory, contexts, leaves))
    origins, moves = new.roots.tolist(), dict(zip(map(tuple, draft.tuples[:, :2]), draft.moves, strict=True))
    new = replace(new, moves=np.array([moves[phone, state] for phone, state, _ in new.tuples]))
    counts = (draft.counts / np.bincount(origins))[origins]
    return replace(new, counts=counts, gmm=pooled([draft.gmm], origins, {})[0])


def _updated(draft: Draft, sums: list[Sums], is_cautious: bool) -> Draft:
    groups = torch.from_numpy(draft.roots)[draft.gmm.pools]

    def moved(gmm: Gmm, sums: Sums) -> Gmm:
        single = gmm.to(groups.device, torch.float32)
        found = adapted(single, sums, groups) if is_cautious else update(single, sums, 1.0)
        return found.to(groups.device, torch.float64)

    counts = sum_by(draft.gmm.pools, sums[0]["counts"], draft.gmm.num_pdfs).double().numpy()
    gmm = moved(draft.gmm, sums[0])
    independent = moved(draft.independent or draft.gmm, sums[1]) if sums[1:] else None
    return replace(draft, counts=counts + (draft.counts if is_cautious else 0.01), gmm=gmm, independent=independent)


def train_round(
    draft: Draft, aligner: Aligner, pieces: list[Piece], folder: Path, step: Round, is_cautious: bool
) -> tuple[Draft, list[Piece]]:
    """`aligner` has the `draft`, and `folder` the statics. If it `is_cautious`, the model is only adapted."""
    sizes, config, groups = shapes(draft.gmm), aligner.config, list(groups_of(_spread(pieces, step.share)))
    sums = [{name: torch.zeros(size) for name, size in sizes.items()} for _ in range(1 + step.independent)]
    by_file, taken, contexts = {piece.file: piece for piece in pieces}, np.zeros_like(draft.moves), None
    work = partial(harvest, aligner, step, folder)
    harvests = parallel_map(work, groups, min(config.nj, len(groups)), config.device)
    with Progress("parts of this round", len(groups)) as progress, closing(harvests):
        for found in harvests:
            progress.advance("")
            for total, part in zip(sums, found.sums, strict=True):
                for name, values in total.items():
                    values.index_add_(0, torch.from_numpy(part["rows"]), torch.from_numpy(part[name]))
            for file, problem in found.problems.items():
                log(f"Leaving out {by_file.pop(file).key}: {problem}", "WARNING")
            by_file |= {piece.file: piece for piece in found.pieces}
            taken += found.taken
            contexts = contexts + found.contexts if contexts and found.contexts else contexts or found.contexts
    if not sums[0]["counts"].any():
        raise JudError("no speech is left to train on: the warnings above say why")
    draft = _updated(draft, sums, is_cautious).with_moves(taken)
    if contexts is not None:
        draft = _with_tree(draft, contexts, step.leaves)
    if step.gaussians:
        draft = replace(draft, gmm=split(draft.gmm, draft.counts, step.gaussians))
    return draft, list(by_file.values())
