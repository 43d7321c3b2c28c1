"""What training learns from: pieces of recordings that each have one noise, with their words and their labels."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_jud.alignment.dictionary import Dictionary
from kaldi_jud.alignment.edges import read_cues, trimmed
from kaldi_jud.alignment.paths import Path as FramePath
from kaldi_jud.alignment.phones import Phones
from kaldi_jud.alignment.refinement import refined_edges
from kaldi_jud.alignment.transcript import Transcript
from kaldi_jud.alignment.transcript_graph import SILENCE
from kaldi_jud.alignment.tree import Tree
from kaldi_jud.alignment.words import Word
from kaldi_jud.caching.digests import digest
from kaldi_jud.run.state import Speaker, UtteranceFit
from kaldi_jud.training.inventory import MOST_STATES, NOISE, PAUSE, SPEECH_HMM

_FEWEST_FRAMES = 10  # of words
# The columns of a piece's labels. Each row is a run of frames, and a run that is no phone has phone 0.
PHONE, STATE, PDF, STARTS, LENGTH = range(5)


@dataclass(frozen=True)
class Piece:
    """All of it is plain data, which a checkpoint stores as JSON. `file` has its statics.

    Its `words` and `labels` are in the new model's phones. A label also has the pdf that it was aligned with, and
    whether a phone starts there. `noise`, `room` and `fmllr` are what the latest model made of it.
    """

    key: str
    speaker: str
    file: str
    words: list[Any]
    labels: list[list[int]]
    noise: list[float] | None = None
    room: list[float] | None = None
    fmllr: list[list[float]] | None = None

    @property
    def frames(self) -> int:
        return sum(row[LENGTH] for row in self.labels)

    def transcript(self) -> list[Word]:
        return [
            Word(text, [(tuple(phones), cost, tuple(pauses)) for phones, cost, pauses in ways], True, is_noise)
            for text, ways, is_noise in self.words
        ]

    def contexts(self, width: int, centre: int) -> np.ndarray:
        """(runs, width + 1): the phones around each run, and its state."""
        labels = np.array(self.labels)
        phones, places = labels[labels[:, STARTS] > 0, PHONE], labels[:, STARTS].cumsum() - 1
        padded = np.pad(phones, (centre, width - 1 - centre))
        return np.column_stack([padded[places[:, None] + np.arange(width)], labels[:, STATE]])

    def pdfs(self, tree: Tree) -> np.ndarray:
        """(runs,): in another model's `tree`, with -1 for no phone."""
        rows = self.contexts(tree.width, tree.centre).tolist()
        return np.array([tree.pdf(row[:-1], row[-1]) if row[tree.centre] else -1 for row in rows])


def _progress(transcript: Transcript, path: FramePath) -> np.ndarray:
    """(T,): how far each frame is through its label's states, from 0 to 1. It may be heard as several phones."""
    compiler, ids = transcript.graphs.compiler, path.ids[path.ids > 0]
    model, slots = compiler.transitions, path.onsets.cumsum()[path.ids > 0]
    phones, states, _ = model.moves[ids].T
    sizes = np.array([len(model.entries[model.entry_of_phone[phone]]) - 1 for phone in phones.tolist()])
    parts = np.isin(np.arange(len(ids)), compiler.phone_starts(ids)).cumsum()
    first, last = parts[slots.searchsorted(slots)], parts[slots.searchsorted(slots, "right") - 1]
    progress = np.zeros(len(path))
    progress[path.ids > 0] = (parts - first + (states + 0.5) / sizes) / (last - first + 1)
    return progress


def _renumbered(phone: int, old: Dictionary, new: Phones) -> int:
    """The new model's phone for that label in that place."""
    label, place = (PAUSE, "") if phone == old.silence else (old.phones.names[phone], old.phones.place(phone))
    return new.choices[new.placed(label, place)][0][0]


def frame_labels(transcript: Transcript, path: FramePath, powers: np.ndarray, new: Phones) -> np.ndarray:
    """(T, 4), in the columns of a piece's labels. The phones are stretched to the times that `align` gives them."""
    compiler, (kinds, places) = transcript.graphs.compiler, np.unique(path.phones, return_inverse=True)
    phones = [_renumbered(phone, compiler.lexicon, new) for phone in kinds.tolist()]
    sizes = np.array([MOST_STATES if new.names[phone] in (PAUSE, NOISE) else len(SPEECH_HMM) for phone in phones])
    states = (_progress(transcript, path) * sizes[places]).astype(np.int64)
    labels = np.column_stack([np.array(phones)[places] * (path.ids > 0), states, compiler.transitions.pdfs[path.ids]])
    shown = trimmed(path, powers)
    before, after = (np.append(np.flatnonzero(each.onsets), len(path)) for each in (path, shown))
    edges = refined_edges(shown, powers, compiler.lexicon.phones.vowels)[after]
    sources = np.interp(np.arange(len(path)) + 0.5, edges, before).astype(np.int64)
    starts = np.diff([path.onsets.cumsum()[sources], labels[sources, PHONE]], prepend=-1).any(0)
    return np.column_stack([labels[sources], starts])


def runs_of(labels: np.ndarray) -> list[list[int]]:
    """From `frame_labels`."""
    labels = labels.copy()
    labels[0, STARTS] = 1
    starts = np.flatnonzero(labels[:, STARTS] | np.append(True, np.diff(labels[:, :STARTS], axis=0).any(1)))
    return np.column_stack([labels[starts], np.diff(starts, append=len(labels))]).tolist()


def _spoken(word: Word, old: Dictionary, new: Phones) -> list[Any]:
    ways = [([_renumbered(phone, old, new) for phone in phones], *costs) for phones, *costs in word.pronunciations]
    return [word.text, ways, word.is_noise]


def _whole_words(path: FramePath, frames: slice) -> slice:
    """Those `frames`, less any word that runs over one of their ends."""
    start, stop = frames.start, min(frames.stop, len(path))
    for _, first, last in path.word_runs():
        start, stop = last if first < start < last else start, first if first < stop < last else stop
    return slice(start, stop)


def cut_pieces(fit: UtteranceFit, speaker: Speaker, path: FramePath, new: Phones, folder: Path) -> Iterator[Piece]:
    """Of an utterance that has been aligned. Their statics, without any echo, are stored in `folder`."""
    transcript, observed = fit.state.transcript, fit.observed
    assert transcript is not None
    labels, old = frame_labels(transcript, path, read_cues(observed, [])[0], new), transcript.graphs.compiler.lexicon
    room = None if speaker.room is None else [speaker.room.level, speaker.room.time]
    fmllr = None if speaker.fmllr is None else speaker.fmllr.tolist()
    for stretch, state in fit.state.stretches or [(slice(0, len(path)), fit.state)]:
        owners = path.owners[frames := _whole_words(path, stretch)]
        if (owners != SILENCE).sum() >= _FEWEST_FRAMES:
            statics = observed.statics[frames].cpu().numpy()
            np.save(folder / (file := f"{digest(fit.state.keys, frames.start, statics)}.npy"), statics)
            words = [_spoken(transcript.words[number], old, new) for number in np.unique(owners[owners != SILENCE])]
            noise = (state.noise or fit.noise).to_vector().tolist()
            yield Piece(fit.state.keys[0], speaker.name, file, words, runs_of(labels[frames]), noise, room, fmllr)
