"""A draft as a Kaldi model directory, and back."""

from pathlib import Path

import numpy as np

from kaldi_jud.alignment.tree import Tree
from kaldi_jud.formats.kaldi.feature_config import encode_feature_configs
from kaldi_jud.formats.kaldi.model_dir import front_end_options, open_model
from kaldi_jud.formats.kaldi.model_files import encode_model, encode_tree, read_tree
from kaldi_jud.formats.kaldi.table_writer import encode
from kaldi_jud.formats.kaldi.transitions import HmmState, TransitionModel, make_transitions
from kaldi_jud.formats.streams import make_directory, write_bytes
from kaldi_jud.models.system import Model
from kaldi_jud.training.drafts import Draft
from kaldi_jud.training.inventory import MOST_STATES, PAUSE_HMM, SPEECH_HMM, Inventory


def _entry(hmm: np.ndarray) -> list[HmmState]:
    arcs = ([(min(target, len(hmm)), float(chance)) for target, chance in enumerate(row) if chance] for row in hmm)
    return [*(HmmState(number, number, moves) for number, moves in enumerate(arcs)), HmmState(-1, -1, [])]


def _transitions(draft: Draft) -> TransitionModel:
    entry_of_phone = {phone: int(label < 2) for phone, label in enumerate(draft.inventory.owners.tolist()) if phone}
    log_probs = np.append(0, np.log(draft.moves[draft.moves > 0]))
    entries = [_entry(SPEECH_HMM), _entry(PAUSE_HMM)]
    return make_transitions(entries, entry_of_phone, draft.tuples[:, [0, 1, 2, 2]], log_probs)


def write_draft(folder: Path, draft: Draft) -> None:
    front_end, transitions = draft.front_end, _transitions(draft)
    texts = {"phones.txt": "".join(f"{name} {number}\n" for number, name in draft.inventory.table.items())}
    if front_end.splice is None:
        texts["delta_opts"] = f"--delta-order={front_end.delta_order} --delta-window={front_end.delta_window}\n"
    texts |= {f"conf/{name}": text for name, text in encode_feature_configs(front_end.spec).items()}
    files = front_end_options(front_end) | {name: text.encode() for name, text in texts.items()}
    files |= {"tree": encode_tree(draft.tree), "final.occs": encode(draft.counts)}
    files["final.mdl"] = encode_model(transitions, draft.gmm)
    if draft.independent is not None:
        files["final.alimdl"] = encode_model(transitions, draft.independent)
    if (matrix := front_end.transform) is not None:
        files["final.mat"] = encode(matrix if matrix[:, -1].any() else matrix[:, :-1])
    make_directory(folder / "conf")
    for name, content in files.items():
        write_bytes(folder / name, content)


def moves_of(transitions: TransitionModel) -> np.ndarray:
    """(tuples, states + 1): each one's chances of moving to each state."""
    states = (transitions.entries[transitions.entry_of_phone[phone]][at] for phone, at in transitions.tuples[:, :2])
    rows = np.repeat(np.arange(len(transitions.tuples)), [len(state.transitions) for state in states])
    targets = transitions.moves[1:, 2]
    chances = np.zeros((len(transitions.tuples), max(targets.max() + 1, MOST_STATES) + 1))
    chances[rows, targets] = np.exp(transitions.log_probs[1:])
    return chances


def draft_of(model: Model, tree: Tree, inventory: Inventory) -> Draft:
    """Of a model that `write_draft` wrote."""
    assert model.occupancy is not None
    gmms = (model.adapted.mixture, model.mixture) if model.adapted else (model.mixture, None)
    return Draft(inventory, model.front_end, tree, moves_of(model.transitions), model.occupancy.numpy(), *gmms)


def read_trained(folder: Path) -> tuple[Model, Tree]:
    return open_model(folder, None, has_features=False), read_tree(folder / "tree")
