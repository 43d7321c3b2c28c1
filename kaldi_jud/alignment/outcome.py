"""What a path tells the user: times of words and phones, where the transcript and the audio differ, and any doubt."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from kaldi_jud.alignment.confidence import confidences, word_fits
from kaldi_jud.alignment.paths import Path, runs, worst_stretch
from kaldi_jud.alignment.spans import Span
from kaldi_jud.alignment.transcript import Transcript
from kaldi_jud.alignment.transcript_graph import SILENCE

UNTRANSCRIBED, UNSPOKEN, DOUBTFUL = "not in the transcript", "not said", "doubtful"
_WORST = 3
_UNSPOKEN_MISFIT = 100.0
_SQUEEZED, _SQUEEZED_COST = 3, 2.0  # in frames of a phone, and in log-likelihood a frame
_STRETCHED, _STRETCHED_COST, _MOST_STRETCHED_COST = 12, 0.1, 2.0  # likewise, for each frame beyond
_USUAL_CONTRAST, _LEAST_CONTRAST = 15.0, 3.0  # in log-likelihood a frame of words, over silence
_CLEAR = 3.0  # in log-likelihood a frame: sound that beats silence by this is not just a flicker of the noise
_BRIEF, _SHORTEST_SOUND, _SHORTEST_NOISE, _NEARBY = 10, 20, 75, 200  # in frames
_LEAST_FIT = 0.6  # the probability that its average word is what is said
_FLAT, _ENOUGH_WORDS = 0.9, 5  # in log power of the words over the floor; and in words that were found


@dataclass(frozen=True)
class Outcome:
    """`words` have an empty label for a pause. `mismatches` are by kind, and `guesses` are lines of a dictionary.

    `shortfall` is the log-likelihood a frame by which the aligned pdfs lie below the best. `misfit` is the most by
    which some stretch does worse than any sound would, and `worst` are the words or pauses that do worst.
    """

    words: list[Span]
    phones: list[Span]
    mismatches: dict[str, list[Span]]
    guesses: list[str]
    shortfall: float
    misfit: float
    worst: list[Span]

    def by_word(self) -> Iterator[tuple[Span, list[Span]]]:
        """Each word or pause, with its phones."""
        places = np.searchsorted(
            [phone.stop for phone in self.phones], [0, *(word.stop for word in self.words)], "right"
        )
        return (
            (word, self.phones[start:stop]) for word, (start, stop) in zip(self.words, pairwise(places), strict=True)
        )

    def at(self, edges: np.ndarray | None) -> "Outcome":
        """With frame t moved to start at `edges[t]`."""
        if edges is None:
            return self

        def moved(spans: list[Span]) -> list[Span]:
            times = np.interp([(span.start, span.stop) for span in spans], np.arange(len(edges)), edges).tolist()
            return [replace(span, start=start, stop=stop) for span, (start, stop) in zip(spans, times, strict=True)]

        found, worst = {kind: moved(spans) for kind, spans in self.mismatches.items()}, moved(self.worst)
        return replace(self, words=moved(self.words), phones=moved(self.phones), mismatches=found, worst=worst)


def gaps_of(path: Path) -> list[tuple[int, int, int, int]]:
    """For each pause that has a gap: where the pause starts, the gap starts, the gap stops and the pause stops."""
    pauses = ((start, stop) for owner, start, stop in runs(path.owners) if owner == SILENCE)
    found = ((start, start + np.flatnonzero(path.ids[start:stop] == 0), stop) for start, stop in pauses)
    return [(start, int(gap[0]), int(gap[-1]) + 1, stop) for start, gap, stop in found if len(gap)]


def _with_noises_widened(transcript: Transcript, path: Path) -> Path:
    """A gap beside an annotation is the sound that it stands for."""
    owners, phones, onsets = path.owners.copy(), path.phones.copy(), path.onsets.copy()
    for start, first, last, stop in gaps_of(path):
        for frame, part in ((start - 1, slice(start, last)), (stop, slice(first, stop))):
            if 0 <= frame < len(path) and transcript.words[path.owners[frame]].is_noise and last < stop:
                owners[part], phones[part] = path.owners[frame], path.phones[frame]
                onsets[[stop, first] if frame == stop else [start, last]] = False, True
                break
    return replace(path, owners=owners, phones=phones, onsets=onsets)


def _loud_pauses(path: Path, levels: np.ndarray) -> np.ndarray:
    """(T,): where a pause is louder than the words on both sides. A stretch's noise model makes such sound a pause."""
    is_loud, spoken = np.zeros(len(path), bool), np.flatnonzero(path.owners != SILENCE)
    for owner, start, stop in runs(path.owners) if len(spoken) else ():
        if owner == SILENCE and stop - start >= _SHORTEST_NOISE:
            place = spoken.searchsorted(start)
            sides = spoken[max(place - _NEARBY, 0) : place], spoken[place : place + _NEARBY]
            above = levels[start:stop] > max(np.median(levels[side]) for side in sides if len(side))
            is_loud[start:stop] = np.convolve(above, np.ones(_SHORTEST_SOUND), "same") > _SHORTEST_SOUND / 2
    for value, start, stop in runs(is_loud):
        is_loud[start:stop] = value and stop - start >= _SHORTEST_NOISE
    return is_loud


def _untranscribed(path: Path, levels: np.ndarray) -> list[Span]:
    is_sound = _loud_pauses(path, levels)
    for _, first, last, _ in gaps_of(path):
        heard = np.convolve((path.sound - path.pause)[first:last].clip(-_CLEAR, _CLEAR), np.ones(_BRIEF), "same")
        if len(clear := first + np.flatnonzero(heard[: last - first] > _BRIEF * _CLEAR / 2)) >= _SHORTEST_SOUND:
            is_sound[max(clear[0] - _BRIEF, first) : min(clear[-1] + _BRIEF, last)] = True
    return [Span("", start, stop) for value, start, stop in runs(is_sound) if value and stop - start >= _SHORTEST_SOUND]


def _unspoken(transcript: Transcript, path: Path) -> list[Span]:
    """Each run of words, over the pause where it would have been."""
    return [
        Span(" ".join(transcript.words[number].text for number in skipped), frames.start, frames.stop)
        for skipped, frames in path.skips(range(len(transcript.words)))
    ]


def _doubt(
    transcript: Transcript, path: Path, is_speech: np.ndarray, levels: np.ndarray, is_silent: bool
) -> str | None:
    """`is_silent` is whether there is no sound but for the words."""
    if not transcript.words:
        return None if is_silent else "its transcript is empty, but it is not silent. Add its words"
    if not (count := sum(word.is_telling for word in transcript.words)):
        return None
    if is_speech.any():
        fits = word_fits(path, is_speech)[1]
        if fits.mean() >= _LEAST_FIT and len(fits) >= min(count / 2, _ENOUGH_WORDS):
            return None
        floor = np.quantile(np.convolve(levels, np.ones(5) / 5, "valid"), 0.1)
        is_silent &= np.quantile(levels[is_speech], 0.75) - floor < _FLAT
    if is_silent:
        return "no speech can be made out in it. Check the audio"
    return "its transcript does not seem to be what is said. Check that it is this recording's"


def _misfits(path: Path, scores: np.ndarray) -> np.ndarray:
    """(T,): by how much any sound beats the path's `scores`. An added word is squeezed in, and one that is missing
    stretches its neighbours, so odd lengths count too. Noise flattens the scores, which the scale partly undoes."""
    phones, is_word = path.onsets.cumsum(), path.owners != SILENCE
    lengths = np.bincount(phones)[phones]
    stretched = (_STRETCHED_COST * (lengths - _STRETCHED)).clip(0, _MOST_STRETCHED_COST)
    odd = _SQUEEZED_COST * (lengths <= _SQUEEZED) + stretched
    contrast = (path.best - path.pause)[is_word].mean() if is_word.any() else _USUAL_CONTRAST
    return (path.sound - scores + is_word * odd) * (_USUAL_CONTRAST / max(contrast, _LEAST_CONTRAST)) ** 0.25


def read_path(transcript: Transcript, path: Path, levels: np.ndarray) -> Outcome:
    """`levels` (T,) are the frames' mean log powers."""
    path, table = _with_noises_widened(transcript, path), transcript.graphs.compiler.lexicon.phones
    names, sounds = table.names, {label: table.names[table.choices[label][0][0]] for label in table.names}
    is_pause = path.owners == SILENCE
    starts = np.flatnonzero(path.onsets & ~(is_pause & np.append(False, is_pause[:-1])))  # a cut may lie in a pause
    phones = [Span(names[path.phones[start]], start, stop) for start, stop in pairwise([*starts.tolist(), len(path)])]
    words, guesses, places = [], [], runs(path.owners)
    is_speech = np.array([*(word.is_telling for word in transcript.words), False])[path.owners]
    chances = iter(confidences(path, is_speech, sounds).tolist())
    for number, start, stop in places:
        word = None if number == SILENCE else transcript.words[number]
        words.append(Span(word.text, start, stop, next(chances)) if word else Span("", start, stop))
        if word and word.is_guessed:
            said = phones[slice(*starts.searchsorted([start, stop]))]
            guesses.append(" ".join([word.text, *(phone.label for phone in said)]))

    found = {UNTRANSCRIBED: _untranscribed(path, levels), UNSPOKEN: _unspoken(transcript, path)}
    doubt = _doubt(transcript, path, is_speech, levels, not found[UNTRANSCRIBED])
    found[DOUBTFUL] = [Span(doubt, 0, len(path))] if doubt else []
    scores = np.where((path.ids == 0) & is_pause, path.pause, path.chosen).astype(np.float64)
    excess = _misfits(path, scores)
    for span in found[UNSPOKEN]:
        excess[min(int(span.start), len(path) - 1)] += _UNSPOKEN_MISFIT
    worst = np.argsort(-np.add.reduceat(excess, [start for _, start, _ in places]), kind="stable")[:_WORST]
    misfit = worst_stretch(excess) + _UNSPOKEN_MISFIT * bool(found[UNSPOKEN])
    shortfall = float((path.best - scores).mean())
    return Outcome(words, phones, found, guesses, shortfall, misfit, [words[at] for at in worst])
