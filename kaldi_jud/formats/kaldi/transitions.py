"""Kaldi's TransitionModel: the HMM topology, and the pdf behind each transition-id."""

from dataclasses import dataclass

import numpy as np

from kaldi_jud.formats.kaldi.codec import Reader, Writer

_NO_PDF = _END = -1
_LARGEST_PHONE = 1 << 20


@dataclass(frozen=True)
class HmmState:
    forward_class: int
    self_loop_class: int
    transitions: list[tuple[int, float]]


@dataclass(frozen=True)
class TransitionModel:
    """`tuples` (N, 4): phone, HMM state, forward pdf, self-loop pdf.

    By transition-id: `pdfs`, and `moves` (phone, from state, to state), where -1 is the phone's end.
    """

    entries: list[list[HmmState]]
    entry_of_phone: dict[int, int]
    tuples: np.ndarray
    log_probs: np.ndarray
    pdfs: np.ndarray
    moves: np.ndarray

    @property
    def num_pdfs(self) -> int:
        return int(self.pdfs.max()) + 1

    @property
    def is_plain(self) -> bool:
        """Whether a state's self-loop shares its pdf, which allows Kaldi's older layout."""
        return all(state.forward_class == state.self_loop_class for entry in self.entries for state in entry)


def _read_binary_topology(reader: Reader) -> tuple[list[list[HmmState]], dict[int, int]]:
    reader.integers()
    entry_of_phone = {phone: entry for phone, entry in enumerate(reader.integers().tolist()) if entry >= 0}
    count = reader.integer()
    plain = count != -1
    entries = []
    for _ in range(count if plain else reader.count()):
        states = []
        for _ in range(reader.count()):
            forward = reader.integer()
            self_loop = forward if plain else reader.integer()
            arcs = [(reader.integer(), reader.real()) for _ in range(reader.count())]
            states.append(HmmState(forward, self_loop, arcs))
        entries.append(states)
    reader.expect("</Topology>")
    return entries, entry_of_phone


def _read_text_state(reader: Reader) -> HmmState:
    reader.integer()
    forward = self_loop = _NO_PDF
    arcs = []
    tokens = ("<PdfClass>", "<ForwardPdfClass>", "<SelfLoopPdfClass>", "<Transition>", "</State>")
    while (token := reader.expect(*tokens)) != "</State>":
        if token == "<Transition>":
            arcs.append((reader.integer(), reader.real()))
        elif token == "<SelfLoopPdfClass>":
            self_loop = reader.integer()
        else:
            forward = self_loop = reader.integer()
    return HmmState(forward, self_loop, arcs)


def _read_text_topology(reader: Reader) -> tuple[list[list[HmmState]], dict[int, int]]:
    entries: list[list[HmmState]] = []
    entry_of_phone = {}
    while reader.expect("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        reader.expect("<ForPhones>")
        while (token := reader.token()) != "</ForPhones>":
            if not (token.isascii() and token.isdigit()) or int(token) > _LARGEST_PHONE:
                raise reader.unexpected(token, "a phone")
            entry_of_phone[int(token)] = len(entries)
        entries.append([])
        while reader.expect("<State>", "</TopologyEntry>") == "<State>":
            entries[-1].append(_read_text_state(reader))
    return entries, entry_of_phone


def read_transitions(reader: Reader) -> TransitionModel:
    """What follows the token <TransitionModel>."""
    reader.expect("<Topology>")
    entries, entry_of_phone = (_read_binary_topology if reader.binary else _read_text_topology)(reader)
    width = 3 if reader.expect("<Triples>", "<Tuples>") == "<Triples>" else 4
    tuples = reader.integer_run(width * reader.count()).reshape(-1, width)[:, [0, 1, 2, width - 1]]
    reader.expect("</Triples>", "</Tuples>")
    reader.expect("<LogProbs>")
    log_probs = reader.vector()
    reader.expect("</LogProbs>")
    reader.expect("</TransitionModel>")

    try:
        return make_transitions(entries, entry_of_phone, tuples, log_probs)
    except ValueError:
        raise reader.error(
            "the transition model does not fit its topology: the file is corrupt, so make it again"
        ) from None


def make_transitions(
    entries: list[list[HmmState]], entry_of_phone: dict[int, int], tuples: np.ndarray, log_probs: np.ndarray
) -> TransitionModel:
    damaged = ValueError("the tuples do not fit the topology")
    pdfs, moves = [_NO_PDF], [(0, 0, 0)]
    for phone, state, forward_pdf, self_loop_pdf in tuples.tolist():
        entry = entry_of_phone.get(phone, len(entries))
        if entry >= len(entries) or not 0 <= state < len(entries[entry]) or len(pdfs) > len(log_probs):
            raise damaged
        for target, _ in entries[entry][state].transitions:
            pdfs.append(self_loop_pdf if target == state else forward_pdf)
            moves.append((phone, state, _END if target == len(entries[entry]) - 1 else target))
    if len(pdfs) != len(log_probs) or len(pdfs) == 1 or tuples.min() < 0:
        raise damaged
    return TransitionModel(entries, entry_of_phone, tuples, log_probs, np.array(pdfs), np.array(moves))


def _write_binary_topology(writer: Writer, model: TransitionModel) -> None:
    phones = np.array(sorted(model.entry_of_phone))
    writer.integers(phones)
    writer.integers(np.array([model.entry_of_phone.get(phone, -1) for phone in range(phones[-1] + 1)]))
    if not model.is_plain:
        writer.integer(-1)
    writer.integer(len(model.entries))
    for entry in model.entries:
        writer.integer(len(entry))
        for state in entry:
            writer.integer(state.forward_class, *([] if model.is_plain else [state.self_loop_class]))
            writer.integer(len(state.transitions))
            for target, probability in state.transitions:
                writer.integer(target)
                writer.real(probability)


def _write_text_topology(writer: Writer, model: TransitionModel) -> None:
    for number, entry in enumerate(model.entries):
        writer.token("<TopologyEntry>", "<ForPhones>")
        writer.integer(*sorted(phone for phone, used in model.entry_of_phone.items() if used == number))
        writer.token("</ForPhones>")
        for index, state in enumerate(entry):
            writer.token("<State>", str(index))
            if state.forward_class != _NO_PDF and model.is_plain:
                writer.token("<PdfClass>", str(state.forward_class))
            elif state.forward_class != _NO_PDF:
                writer.token("<ForwardPdfClass>", str(state.forward_class))
                writer.token("<SelfLoopPdfClass>", str(state.self_loop_class))
            for target, probability in state.transitions:
                writer.token("<Transition>", str(target))
                writer.real(probability)
            writer.token("</State>")
        writer.token("</TopologyEntry>")


def write_transitions(writer: Writer, model: TransitionModel) -> None:
    writer.token("<TransitionModel>", "<Topology>")
    (_write_binary_topology if writer.binary else _write_text_topology)(writer, model)
    name, width = ("Triples", 3) if model.is_plain else ("Tuples", 4)
    writer.token("</Topology>", f"<{name}>")
    writer.integer(len(model.tuples), *model.tuples[:, :width].ravel().tolist())
    writer.token(f"</{name}>", "<LogProbs>")
    writer.array(model.log_probs)
    writer.token("</LogProbs>", "</TransitionModel>")
