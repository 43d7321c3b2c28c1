"""The graph of one transcript: its words' pronunciations with optional silences, in context, as HMMs."""

import heapq
import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from kaldi_jud.alignment.gaps import Boundary, Way, early_ends, gap_arcs
from kaldi_jud.alignment.lexicon import Lexicon
from kaldi_jud.alignment.tree import Tree
from kaldi_jud.alignment.words import EVEN, Pauses, Word
from kaldi_jud.errors import JudError
from kaldi_jud.search.filler import Filler
from kaldi_jud.search.fst import ARC
from kaldi_jud.search.graph import Graph

SILENCE = -1  # in place of a word's number
_SELF_LOOP_SCALE = 0.1  # as in Kaldi's scripts
_SILENCE_COST = math.log(2)  # of having a silence, and of having none
_FILLER_DURATION = 0.5  # what a frame of speech usually pays for its transition
_ANY_SOUND_COST = 0.2  # for each frame of a hesitation that is scored as the filler
_EDGE = -1  # what lies beyond the first and the last phone
# A transition between two HMM states: those, its id and cost, and its origin's self-loop's id and cost.
_Move = tuple[int, int, int, float, int, float]


@dataclass(frozen=True)
class _Hmm:
    """`arcs` are (origin, target, transition-id, cost) among `size` states. State 0 is the entry, and a target of
    `size` is the exit. As in Kaldi's graphs, a self-loop follows the transition that leaves its HMM state."""

    size: int
    arcs: np.ndarray
    costs: np.ndarray
    shortest: int

    @classmethod
    def of(cls, branches: list[list[list[_Move]]]) -> "_Hmm":
        """Any one of the `branches`, each of which is the moves of some phones in a row."""
        moves, entries, first = list[_Move](), [], 0
        for branch in branches:
            entries.append(first)
            for phone in branch:
                onward = first + max(move[0] for move in phone) + 1
                end = -1 if phone is branch[-1] else onward
                moves += [(first + move[0], end if move[1] < 0 else first + move[1], *move[2:]) for move in phone]
                first = onward
        size, depths, arcs = len(moves) + 1, dict.fromkeys(entries, 0), []
        for place, (origin, target, label, cost, loop, loop_cost) in enumerate(moves, 1):
            before = [0] * (origin in entries) + [other for other, move in enumerate(moves, 1) if move[1] == origin]
            arcs += [(other, place, label, cost) for other in before]
            arcs += [(place, place, loop, loop_cost)] * bool(loop) + [(place, size, 0, 0.0)] * (target < 0)
            depths[target] = min(depths.get(target, size), depths.get(origin, size) + 1)
        table = np.array(arcs)
        return cls(size, table[:, :3].astype(np.int32), table[:, 3].astype(np.float32), depths[-1])


_NO_HMM = _Hmm(1, np.array([[0, 1, 0]], np.int32), np.zeros(1, np.float32), 0)


def _joined_arcs(hmms: list[_Hmm], joins: list[tuple[int, int, int, int, float]]) -> np.ndarray:
    """Rows as `gap_arcs` gives them. Each HMM is joined by the graph's states for its entry and its exit, what to add
    to the numbers of its other states, its slot, and the cost of entering it."""
    counts = [len(hmm.costs) for hmm in hmms]
    entries, exits, shifts, slots, fees = np.repeat(joins, counts, 0).T
    origins, targets, labels = np.concatenate([hmm.arcs for hmm in hmms]).T
    costs = np.concatenate([hmm.costs for hmm in hmms]) + fees.astype(np.float32) * (origins == 0)
    targets = np.where(targets == np.repeat([hmm.size for hmm in hmms], counts), exits, targets + shifts)
    return np.column_stack(
        [np.where(origins == 0, entries, origins + shifts), targets, labels, costs, slots, 0 * slots]
    )


@dataclass(frozen=True)
class TranscriptGraph:
    """Arc a of `whole` belongs to slot `slots[a]`, which holds phone `phones[slot]` of word `owners[slot]`.

    `ways` (arcs,) and `early_ends` are as `gaps` describes them. `durations` are the transition-ids' own costs.
    """

    whole: Graph
    ways: np.ndarray
    early_ends: np.ndarray
    slots: np.ndarray
    phones: np.ndarray
    owners: np.ndarray
    fewest_frames: int
    durations: np.ndarray

    @cached_property
    def places(self) -> np.ndarray:
        """By slot, in the order of the transcript: 2n for the pause before word n, and 2n + 1 for that word."""
        return np.where(self.owners == SILENCE, 2 * np.maximum.accumulate(self.owners) + 2, 2 * self.owners + 1)

    @cached_property
    def _graphs(self) -> dict[Way, Graph]:
        return {}

    def allowing(self, way: Way) -> Graph:
        if way not in self._graphs:
            self._graphs[way] = self._allowing(way)
        return self._graphs[way]

    def _allowing(self, way: Way) -> Graph:
        arcs = self.whole.arcs.copy()
        arcs["cost"][self.ways > way] = np.inf
        finals = np.minimum(self.whole.finals, self.early_ends) if way >= Way.SKIP else self.whole.finals
        return replace(self.whole, arcs=arcs, finals=finals)


class _Slots:
    """A network with a phone at each node. `following[slot]` lists (next slot, cost); `_EDGE` is both ends."""

    def __init__(self, words: list[Word], silence: int | None, edges: Pauses) -> None:
        self.phones: list[int] = []
        self.owners: list[int] = []
        self.pauses: list[int] = []
        self.following: dict[int, list[tuple[int, float]]] = {_EDGE: []}
        ends = [(_EDGE, edges)]  # the last slot of each of the previous word's pronunciations
        for number, word in enumerate(words):
            pause, before, ends = self._pause(silence, ends), ends, []
            for phones, cost, pauses in word.ways:
                entries = [(slot, cost + entry) for slot, entry in self._entries(before, pause, pauses)]
                for phone in phones:
                    entries = [(self._add(phone, number, entries), 0.0)]
                ends.append((entries[0][0], pauses))
        if not words:
            ends, edges = [(_EDGE, (0.0, 0.0, 0.0, math.inf))], EVEN
        self._link(self._entries(ends, self._pause(silence, ends), edges), _EDGE)

    def _link(self, entries: list[tuple[int, float]], slot: int) -> None:
        for earlier, cost in entries:
            if cost < math.inf:
                self.following[earlier].append((slot, cost))

    def _add(self, phone: int, owner: int, entries: list[tuple[int, float]]) -> int:
        slot = len(self.phones)
        self.phones.append(phone)
        self.owners.append(owner)
        self.following[slot] = []
        self._link(entries, slot)
        return slot

    def _pause(self, silence: int | None, ends: list[tuple[int, Pauses]]) -> int | None:
        if silence is None:
            return None
        self.pauses.append(self._add(silence, SILENCE, [(slot, costs[2]) for slot, costs in ends]))
        return self.pauses[-1]

    @staticmethod
    def _entries(ends: list[tuple[int, Pauses]], pause: int | None, pauses: Pauses) -> list[tuple[int, float]]:
        """The slots that a word with those `pauses` can follow, each with its cost."""
        direct = [(slot, _SILENCE_COST + costs[3] + pauses[1]) for slot, costs in ends]
        return direct if pause is None else [*direct, (pause, _SILENCE_COST + pauses[0])]


class GraphCompiler:
    """For a model's `tree` and `transitions`. `name` is the model's, for messages."""

    def __init__(self, tree: Tree, transitions: Any, name: str, lexicon: Lexicon) -> None:
        self._tree, self.transitions, self._name = tree, transitions, name
        self._hmms: dict[tuple[int | None, ...], _Hmm] = {}
        self._label_hmms: dict[tuple[int, ...], _Hmm] = {}
        self.lexicon, self.has_gaps = lexicon, lexicon.silence is not None and lexicon.edges[2] < math.inf
        self.noise_phone = lexicon.phones.heard(lexicon.unknown[0][0])[0] if lexicon.unknown else lexicon.silence
        pauses = np.unique(transitions.tuples[transitions.tuples[:, 0] == (lexicon.silence or 0), 2:])
        self.filler = Filler(int(transitions.pdfs.max()) + 1, pauses.astype(np.int64))
        is_wordless = np.isin(transitions.tuples[:, 0], [lexicon.silence or 0, self.noise_phone or 0])
        self.wordless_pdfs = np.unique(transitions.tuples[is_wordless, 2:]).astype(np.int64)
        # Past the model's transition-ids come the same again with the filler's pdf. The first of those is a gap's.
        self._gap_id, costs = len(transitions.pdfs), -np.asarray(transitions.log_probs[1:], np.float32)
        self._pdfs = np.append(transitions.pdfs, np.full(self._gap_id, self.filler.pdf)).astype(np.int32)
        self._durations = np.concatenate([[0], costs, [_FILLER_DURATION], np.zeros_like(costs)], dtype=np.float32)

    @cached_property
    def _first_ids(self) -> dict[tuple[int, ...], int]:
        """The first transition-id of each (phone, HMM state, forward pdf, self-loop pdf)."""
        model, ids, first = self.transitions, {}, 1
        for row in model.tuples.tolist():
            ids[tuple(row)] = first
            first += len(model.entries[model.entry_of_phone[row[0]]][row[1]].transitions)
        return ids

    @cached_property
    def shortest_phone(self) -> int:
        """In frames."""
        lengths = []
        for entry in self.transitions.entries:
            reached, frames = {0}, 0
            while len(entry) - 1 not in reached and frames < len(entry):
                reached, frames = {target for state in reached for target, _ in entry[state].transitions}, frames + 1
            lengths.append(frames)
        return min(lengths)

    def lengthened(self, ids: np.ndarray, edges: np.ndarray | None) -> np.ndarray:
        """With self-loops added, so that frame t starts at `edges[t]`. A state that has none leaves that to another."""
        if edges is None:
            return ids
        firsts, (_, origins, targets) = np.array(sorted(self._first_ids.values())), self.transitions.moves.T
        states, loops = firsts.searchsorted(np.arange(len(origins)), "right"), np.zeros(len(firsts) + 1, ids.dtype)
        loops[states[origins == targets]] = np.flatnonzero(origins == targets)
        looping = np.flatnonzero(loops[states[ids]])
        hosts = looping[(looping.searchsorted(np.arange(len(ids)), "right") - 1).clip(0)].repeat(np.diff(edges) - 1)
        return np.insert(ids, hosts + 1, loops[states[ids[hosts]]])

    def phone_starts(self, ids: np.ndarray) -> np.ndarray:
        """The frames at which the model's own phones start. One label may be heard as several."""
        _, origins, targets = self.transitions.moves[ids].T
        moving = np.flatnonzero(origins != targets)
        return moving[np.append(True, targets[moving[:-1]] < 0)]

    def phones_of(self, ids: np.ndarray) -> np.ndarray:
        return self.transitions.moves[ids, 0]

    def renamed(self, ids: np.ndarray, starts: np.ndarray, phones: np.ndarray) -> np.ndarray | None:
        """The same moves as `ids`, for other `phones` that start at the frames `starts`. None if their HMMs differ."""
        tree, model, result = self._tree, self.transitions, ids.copy()
        padded = [0] * tree.centre + phones.tolist() + [0] * (tree.width - 1 - tree.centre)
        for place, (start, stop) in enumerate(pairwise([*starts.tolist(), len(ids)])):
            if model.entry_of_phone.get(phones[place]) != model.entry_of_phone[model.moves[ids[start], 0]]:
                return None
            labels = self._hmm(tuple(padded[place : place + tree.width])).arcs[:, 2]
            by_move = {tuple(model.moves[label, 1:]): label for label in labels[labels > 0]}
            result[start:stop] = [by_move[tuple(move)] for move in model.moves[ids[start:stop], 1:]]
        return result

    def _entry(self, phone: int) -> Any:
        model = self.transitions
        return model.entries[model.entry_of_phone[phone]] if phone in model.entry_of_phone else []

    def _states(self, context: tuple[int, ...]) -> tuple[int | None, ...]:
        """The first transition-id of each of its HMM's states. Many contexts have the same."""
        phone, firsts = context[self._tree.centre], []
        for number, state in enumerate(self._entry(phone)[:-1]):
            forward = loop = self._tree.pdf(context, state.forward_class)
            if state.self_loop_class != state.forward_class:
                loop = self._tree.pdf(context, state.self_loop_class)
            firsts.append(self._first_ids.get((phone, number, forward, loop)))  # type: ignore[arg-type]
        return tuple(firsts)

    def _moves(self, context: tuple[int, ...]) -> list[_Move]:
        model, entry, moves = self.transitions, self._entry(phone := context[self._tree.centre]), []
        for number, (state, first) in enumerate(zip(entry, self._states(context), strict=False)):
            if first is None:
                break
            ids = {target: first + place for place, (target, _) in enumerate(state.transitions)}
            loop = ids.pop(number, 0)
            stay = float(model.log_probs[loop]) if loop else -math.inf
            leave = math.log(max(-math.expm1(stay), 1e-10))
            for target, transition in ids.items():
                cost = (1 - _SELF_LOOP_SCALE) * leave - float(model.log_probs[transition])
                onward = -1 if target == len(entry) - 1 else target
                moves.append((number, onward, transition, cost, loop, -_SELF_LOOP_SCALE * stay))
        else:
            if moves:
                return moves
        raise JudError(
            f"{self._name} or its tree has no HMM for phone {phone}. Give the lexicon and the tree of this model"
        )

    def _hmm(self, context: tuple[int, ...]) -> _Hmm:
        if (states := self._states(context)) not in self._hmms:
            self._hmms[states] = _Hmm.of([[self._moves(context)]])
        return self._hmms[states]

    def _label_hmm(self, labels: tuple[int, ...]) -> _Hmm:
        """For the one in the centre, with a branch for each of its choices. Its neighbours are heard as their first."""
        if labels not in self._label_hmms:
            phones, width, centre = self.lexicon.phones, self._tree.width, self._tree.centre
            before, after = (phones.heard(side) for side in (labels[:centre], labels[centre + 1 :]))
            rows = ((*before[len(before) - centre :], *choice, *after) for choice in phones.choices[labels[centre]])
            branches = [[row[at : at + width] for at in range(len(row) - centre - len(after))] for row in rows]
            if len(branches) == len(branches[0]) == 1:
                self._label_hmms[labels] = self._hmm(branches[0][0])
            else:
                self._label_hmms[labels] = _Hmm.of([list(map(self._moves, branch)) for branch in branches])
        return self._label_hmms[labels]

    def held(self, phone: Any, frames: int) -> np.ndarray | None:
        """The transition-ids of one `phone` between pauses that lasts so long, if it can."""
        around = [self.lexicon.silence or 0] * self._tree.width
        hmm = self._hmm((*around[: self._tree.centre], int(phone), *around[self._tree.centre + 1 :]))
        loops = {origin: label for origin, target, label in hmm.arcs.tolist() if origin == target}
        routes: dict[int, list[tuple[int, int]]] = {0: []}  # the shortest to each state, as states and labels
        for _ in range(hmm.size):
            routes = {b: [*routes[a], (b, label)] for a, b, label in hmm.arcs.tolist() if a in routes} | routes
        steps = routes[hmm.size][:-1]
        if frames < len(steps) or not (places := [n for n, (state, _) in enumerate(steps) if state in loops]):
            return None
        place, labels = places[len(places) // 2], [label for _, label in steps]
        return np.insert(labels, place + 1, np.full(frames - len(steps), loops[steps[place][0]]))

    def compile(self, words: list[Word]) -> TranscriptGraph:
        """A junction is the last `width` − 1 slots seen. Seeing one more completes the context of an earlier one."""
        slots = _Slots(words, self.lexicon.silence, self.lexicon.edges)
        width, centre, phone_of = self._tree.width, self._tree.centre, [*slots.phones, 0].__getitem__
        noises = [False, *(word.is_noise for word in words), False]
        boundaries = {slot: Boundary(slot, set(), set(), any(noises[n : n + 2])) for n, slot in enumerate(slots.pauses)}
        hmms, joins = list[_Hmm](), list[tuple[int, int, int, int, float]]()
        # Junctions are taken in the order of their slots, so each comes after all that lead to it.
        first = (0, (_EDGE,) * max(width - 1, 1), 0)
        junctions, waiting, finals, count = {first: (0, 0)}, [first], {}, 1
        while waiting:
            _, seen, past_end = junction = heapq.heappop(waiting)
            state, frames = junctions[junction]
            if past_end == max(width - 1 - centre, 1):
                finals[state] = frames
                continue
            for slot, cost in [(_EDGE, 0.0)] if past_end else slots.following[seen[-1]]:
                window, ended = (*seen, slot)[-width:], past_end + (slot == _EDGE)
                onward = (len(slots.phones) + ended if ended else slot + 1, (*seen[1:], slot), ended)
                if onward not in junctions:
                    junctions[onward], count = (count, 1 << 40), count + 1
                    heapq.heappush(waiting, onward)
                hmm = _NO_HMM if window[centre] == _EDGE else self._label_hmm(tuple(map(phone_of, window)))
                target, fewest = junctions[onward]
                junctions[onward] = target, min(fewest, frames + hmm.shortest)
                if window[centre] in boundaries:
                    boundaries[window[centre]].starts.add(state)
                    boundaries[window[centre]].ends.add(target)
                hmms.append(hmm)
                joins.append((state, target, count - 1, window[centre], cost))
                count += hmm.size - 1
        rows = _joined_arcs(hmms, joins)
        gaps = list(boundaries.values()) if self.has_gaps else []
        # People hesitate on any vowel, and the model may have heard none of them do it.
        hesitations = [slot for slot, owner in enumerate(slots.owners) if owner >= 0 and words[owner].is_hesitation]
        loops = rows[np.isin(rows[:, 4], hesitations if gaps else []) & (rows[:, 0] == rows[:, 1])]
        loops[:, 2:] += self._gap_id, _ANY_SOUND_COST, 0, Way.SOUND
        rows = np.vstack([rows, loops, gap_arcs(gaps, count, self._gap_id)])
        rows, count = rows[np.argsort(2 * rows[:, 0] + (rows[:, 2] > 0), kind="stable")], count + 2 * len(gaps)
        arcs, ends = np.zeros(len(rows), ARC), np.full(count, np.inf, np.float32)
        arcs["target"], arcs["input"], arcs["cost"], ends[list(finals)] = *rows[:, 1:4].T, 0
        origins, places, ways = rows[:, [0, 4, 5]].T.astype(np.int32)
        graph = Graph(arcs, origins, ends, 0, self._pdfs, {}, self.filler)
        tables = places, np.array(slots.phones), np.array(slots.owners)
        return TranscriptGraph(graph, ways, early_ends(gaps, count), *tables, min(finals.values()), self._durations)
