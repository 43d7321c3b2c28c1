"""Giving each of the user's phones states of its own, which start as those of a model that they were aligned with."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from kaldi_jud.alignment.dictionary import Dictionary
from kaldi_jud.alignment.phones import Phones
from kaldi_jud.alignment.tree import PDF_CLASS, Tree
from kaldi_jud.formats.kaldi.transitions import TransitionModel
from kaldi_jud.models.system import Model
from kaldi_jud.run.training.model_files import moves_of
from kaldi_jud.run.training.pieces import LENGTH, PDF, PHONE, Piece
from kaldi_jud.training.drafts import Draft, pooled, tuples_of
from kaldi_jud.training.inventory import NOISE, PAUSE, Inventory
from kaldi_jud.training.trees import translated, tree_of


def can_inherit(model: Model) -> bool:
    return not model.acoustic.has_subspace and model.acoustic.cov.ndim == 2


def heard_as(pieces: list[Piece], tree: Tree) -> Counter[tuple[int, int]]:
    """The frames of each pdf of a new `tree` that were aligned with each old pdf."""
    counts = Counter[tuple[int, int]]()
    for piece in pieces:
        for pdf, row in zip(piece.pdfs(tree).tolist(), piece.labels, strict=True):
            counts.update({(pdf, row[PDF]): row[LENGTH]} if pdf >= 0 else {})
    return counts


def _favourites(
    inventory: Inventory, lexicon: Dictionary, transitions: TransitionModel, pieces: list[Piece]
) -> dict[int, tuple[int, ...]]:
    """For each new phone, the old ones that the audio chose most for its label. Any silence among them is left out."""
    old, names_of, frames = lexicon.phones, defaultdict(set), defaultdict[int, Counter[str]](Counter)
    for phone, _, pdf, _ in transitions.tuples.tolist():
        names_of[pdf].add(old.model_names[phone])
    for row in (row for piece in pieces for row in piece.labels if row[PHONE]):
        frames[inventory.owners[row[PHONE]]].update(dict.fromkeys(names_of[row[PDF]], row[LENGTH]))
    found, new = dict[int, tuple[int, ...]]({0: (0,), 1: (lexicon.silence or 0,)}), Phones(inventory.table)
    for phone, label in list(new.model_names.items())[len(found) :]:
        ways, counts = old.choices[old.placed(label, new.place(phone))], frames[inventory.owners[phone]]
        if label not in (PAUSE, NOISE):
            ways = tuple(way for way in ways if all(old.model_names[part] != old.pause for part in way)) or ways
        found[phone] = max(ways, key=lambda way: min(counts[old.model_names[part]] for part in way) * len(way))
    return found


def _moves(hmm_row: np.ndarray, state: int, old_row: np.ndarray, old_state: int) -> np.ndarray:
    """The old chances if the two states have the same transitions. Otherwise it keeps just the chance of staying."""
    if len(old_row) == len(hmm_row) and state == old_state and ((old_row > 0) == (hmm_row > 0)).all():
        return old_row
    stays, others = min(old_row[old_state] or hmm_row[state], 0.95), hmm_row * (np.arange(len(hmm_row)) != state)
    return np.where(np.arange(len(hmm_row)) == state, stays, (1 - stays) * others / others.sum())


def inherited(inventory: Inventory, model: Model, tree: Tree, lexicon: Dictionary, pieces: list[Piece]) -> Draft:
    """From a `model` and its `tree`, which aligned the `pieces` with that `lexicon`."""
    transitions, origins = model.transitions, list[int]()
    sounds, places = _favourites(inventory, lexicon, transitions, pieces), dict[tuple[int, int], tuple[int, int]]()

    def subtree(label: int, state: int) -> object:
        phones = inventory.phones(label)
        size = min(len(sounds[phone]) for phone in phones)
        part, within = divmod((state + 0.5) / len(inventory.hmm(label)) * size, 1)
        states = transitions.entries[transitions.entry_of_phone[sounds[phones[0]][int(part)]]][:-1]
        meanings = {PDF_CLASS: {state: states[old_state := int(within * len(states))].forward_class}}
        for key in range(tree.width):
            place = int(part) + key - tree.centre
            edges = {phone: way[-1 if key < tree.centre else 0] for phone, way in sounds.items()}
            meanings[key] = dict.fromkeys(sounds, sounds[phones[0]][place]) if 0 <= place < size else edges
        meanings[tree.centre] = {phone: sounds[phone][int(part)] for phone in phones}
        places.update({(phone, state): (sound, old_state) for phone, sound in meanings[tree.centre].items()})
        return translated(tree.root, meanings, origins)

    new_tree, moves = tree_of(inventory, subtree, tree.width, tree.centre), []
    old_moves = dict(zip(map(tuple, transitions.tuples[:, :3].tolist()), moves_of(transitions), strict=True))
    for phone, state, pdf in tuples_of(inventory, new_tree).tolist():
        usual, place = inventory.hmm(inventory.owners[phone])[state], places[phone, state]
        old_row = old_moves.get((*place, origins[pdf]))
        moves.append(usual if old_row is None else _moves(usual, state, old_row, place[1]))
    forms = [replace(model, acoustic=form).in_raw_units() for form in (model.adapted, model.acoustic) if form]
    gmms = pooled([form.mixture for form in forms], origins, heard_as(pieces, new_tree))
    counts = np.ones(model.acoustic.num_pdfs) if model.occupancy is None else model.occupancy.numpy()
    counts = (counts / np.bincount(origins, minlength=len(counts)).clip(1))[origins]
    return Draft(inventory, forms[0].front_end, new_tree, np.array(moves), counts, *gmms)
