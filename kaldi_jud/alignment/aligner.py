"""Following a transcript through a recording of any length, though the two may not quite match.

A rough search may skip words. It says which were never said, and in a long recording where it is safe to cut. A second
search then places the other words, and may leave sound out between them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from torch import Tensor

from kaldi_jud.alignment.gaps import Way
from kaldi_jud.alignment.paths import Cues, Evidence, Path, find_path, runs, worst_stretch
from kaldi_jud.alignment.transcript import Transcript
from kaldi_jud.alignment.transcript_graph import SILENCE
from kaldi_jud.errors import UtteranceError
from kaldi_jud.search.graph import SearchOptions

Scores = Callable[[], Iterable[Tensor]]

WINDOW = 6000  # frames
_WORDS, _FAR_WORDS = 320, 4000  # in a window's graph: more than anyone says in it; and after the thread is lost
_OVERLAP = 500  # frames at a window's end, where the path may still change
_RUN, _FAR_RUN = 5, 10  # words in a row that show that the path is right
_PAUSE, _PIECE = 16, 300  # the fewest frames in a pause that a recording is cut in, and between two of those
_WIDENINGS, _ROUGH = (1, 3, 10), 4
_FRAMES_A_PHONE, _SOUND_A_PHONE = 5, 2.5  # with fewer, skipped words had no time to be said
_PASSAGE, _WRONG = 5, -3.0  # in words, and in log-likelihood a frame over any sound
_LOW_RANK = 0.07  # the share of the pdfs that fit better
_HURRIED, _NEIGHBOURS = 2.5, 3  # in frames of speech taken for silence, for each phone; and in words on each side
_MOST_HURRIED = 15  # words
_GREAT_LOSS = 400.0  # in log-likelihood, against any sound
_PLAIN_WORD = 30.0  # its gain over any sound
_LEAST_FOUND = 0.25
_CLEAR_GAIN = 1.5  # in log-likelihood a frame over any sound. Right words usually reach 3 to 5


def check_length(transcript: Transcript, frames: int, frame_shift: float, is_exact: bool = True) -> None:
    """A long recording may well stop before its transcript does. Counting phones spares a graph that cannot fit."""
    if frames > WINDOW:
        return
    if frames >= (fewest := transcript.fewest_frames) and is_exact:
        fewest = transcript.compiled.fewest_frames
    if frames < fewest:
        has, needs = (count * frame_shift / 1000 for count in (frames, fewest))
        raise UtteranceError(
            f"it has too little audio for its {len(transcript.words)} words: {has:.2f} s, where they need at least "
            f"{needs:.2f} s. Check the transcript and the segment"
        )


def widened(options: SearchOptions, factor: int = _ROUGH) -> SearchOptions:
    return replace(options, beam=factor * options.beam, max_active=factor * options.max_active)


def _placed(transcript: Transcript, evidence: Evidence, options: SearchOptions, way: Way) -> Path:
    """Widens the beam, and at last closes the gaps, until a path reaches the transcript's end."""
    tries = [(Way.SOUND, factor) for factor in _WIDENINGS[1:] if way is Way.SOUND]
    tries += [(Way.WORDS, factor) for factor in _WIDENINGS]
    for graph, factor in tries if transcript.fewest_frames <= len(evidence) else ():
        compiled = transcript.compiled
        evidence = evidence.lenient() if graph is Way.SOUND and factor == _WIDENINGS[-1] else evidence
        if (path := find_path(compiled, compiled.allowing(graph), evidence, widened(options, factor))) is not None:
            return path
    unknown = [word.text for word in transcript.words if not word.is_known]
    if 2 * len(unknown) > len(transcript.words):
        raise UtteranceError(f"most of its words are unknown, such as {unknown[0]!r}. Add them to the lexicon")
    raise UtteranceError(
        f"its transcript fits the audio poorly: no path reached its end at a beam of "
        f"{_WIDENINGS[-1] * options.beam:g}. Check the transcript, or raise --beam"
    )


def _said(transcript: Transcript, rough: Path, numbers: range) -> list[int]:
    """Those of `numbers` that the path has, and any that it skips where there is sound enough for them."""
    said, is_sound = [run[0] for run in rough.word_runs()], (rough.ids == 0) & (rough.sound > rough.pause)
    for skipped, frames in rough.skips(numbers):
        phones = transcript.count_phones(skipped)
        if frames.stop - frames.start >= _FRAMES_A_PHONE * phones and is_sound[frames].sum() >= _SOUND_A_PHONE * phones:
            said += skipped
    return sorted(said)


def _was_hurried(
    transcript: Transcript, evidence: Evidence, rough: Path, skipped: range, options: SearchOptions
) -> bool:
    """Words that were said too fast for the model cost far less to squeeze in than ones that were not said."""
    spoken = rough.word_runs()
    place = sum(number < skipped.start for number, _, _ in spoken)
    before, after = spoken[max(place - _NEIGHBOURS, 0) : place], spoken[place : place + _NEIGHBOURS]
    start, stop = before[0][1] if place > _NEIGHBOURS else 0, after[-1][2] if spoken[place + _NEIGHBOURS :] else None
    part, near = transcript.part(sorted([*skipped, *(run[0] for run in before + after)])), rough[start:stop]
    if part.fewest_frames > len(near) or not (is_sound := near.sound > near.pause).any():
        return False
    graph, options = part.compiled.allowing(Way.SOUND), replace(widened(options), lattice_beam=0.0)
    if (forced := find_path(part.compiled, graph, evidence[start : start + len(near)], options)) is None:
        return False
    contrast = (near.best - near.pause)[is_sound].mean()
    return bool(near.chosen.sum() - forced.chosen.sum() < _HURRIED * contrast * transcript.count_phones(skipped))


def _has_wrong_words(path: Path) -> bool:
    """Right words in a voice that suits the model badly may lose as much, but their states still rank high."""
    return bool(path.gains.mean() < _WRONG and path.ranks.mean() > _LOW_RANK)


def _safe_cuts(rough: Path, length: int, limit: int) -> list[tuple[int, int, int]]:
    """Amid `length` words in a row that fit well: the length of any pause, its middle, and the next word's number."""
    spoken = rough.word_table()
    gaps, gains = (np.append(0, values.cumsum()) for values in (rough.ids == 0, rough.gains))
    cuts = []
    for first in range(len(spoken) - length + 1):
        (number, start, _), (last, _, stop) = spoken[first], spoken[first + length - 1]
        if last - number < length and gaps[stop] == gaps[start] and gains[stop] > gains[start]:
            (_, _, end), (onward, begin, _) = spoken[first + length // 2 : first + length // 2 + 2].tolist()
            cuts += [(begin - end, (begin + end) // 2, onward)] * (begin < limit)
    return cuts


class _Follower:
    def __init__(self, transcript: Transcript, options: SearchOptions, is_rough: bool) -> None:
        self._transcript, self._options, self._is_rough = transcript, options, is_rough
        self._next, self._size = 0, len(transcript.words)
        self._latest = range(self._size), transcript  # a window may be searched several times

    def _rough(self, evidence: Evidence, words: int, is_last: bool, way: Way = Way.SKIP) -> Path:
        numbers = range(self._next, min(self._next + words, self._size))
        if numbers != self._latest[0]:
            self._latest = numbers, self._transcript.part(numbers)
        part, options = self._latest[1], replace(self._options, lattice_beam=0.0)
        options = widened(options, 2 if way is Way.LEAP else _ROUGH)
        graph = part.compiled.allowing(way)
        open_ended = replace(graph, finals=np.zeros_like(graph.finals))
        path = find_path(part.compiled, graph, evidence, options) if is_last and numbers.stop == self._size else None
        path = path or find_path(part.compiled, open_ended, evidence, options)
        assert path is not None
        return path.renumbered(numbers)

    def _in_turn(self, rough: Path, limit: int) -> tuple[int, int]:
        """The end of the words that follow with none skipped, and the next word's number. After a gap they must fit."""
        frame, onward, in_gaps = max(limit - _OVERLAP, _OVERLAP), self._next, np.append(0, (rough.ids == 0).cumsum())
        for number, start, stop in rough.word_runs():
            if number != onward or start >= limit or (in_gaps[start] and rough.gains[start:stop].sum() < 0):
                break
            frame, onward = stop, onward + 1
        return frame, onward

    def _is_plain(self, rough: Path, is_last: bool) -> bool:
        """Whether it takes next to every word, and none at a great loss. Only a path that skips needs many states."""
        said, stop = (
            len(rough.word_runs()),
            self._size if is_last else max(rough.owners.max() + 1, self._next + _FAR_RUN),
        )
        is_close = stop - self._next - said < _PASSAGE and (rough.ids == 0).sum() <= _OVERLAP
        return bool(is_close) and worst_stretch(-rough.gains) < _GREAT_LOSS

    def _cut(self, evidence: Evidence, is_last: bool) -> tuple[Path, int]:
        """The rough path as far as it can be trusted, and the number of the word after that."""
        limit = len(evidence) - _OVERLAP
        rough = self._rough(evidence, _WORDS, is_last, Way.SOUND if self._is_rough else Way.SKIP)
        if self._is_rough and not self._is_plain(rough, is_last):
            rough = self._rough(evidence, _WORDS, is_last)
        cuts = _safe_cuts(rough, _RUN, limit)
        if (rough.ids == 0).sum() > _OVERLAP:  # much sound that the transcript lacks, or a voice that fits badly
            second = self._rough(evidence.lenient(), _WORDS, is_last)
            rough, cuts = max((rough, cuts), (second, _safe_cuts(second, _RUN, limit)), key=lambda run: len(run[1]))
        frame, onward = self._in_turn(rough, limit)
        # A search can leap far only from its start, so any words that come first are taken before this is tried.
        if not cuts and onward == self._next and not rough.ids.all():
            for words, way in [(_WORDS, Way.LEAP), (_FAR_WORDS, Way.SKIP)][: 1 + (self._size - onward > _WORDS)]:
                far = self._rough(evidence, words, is_last, way)
                if cuts := _safe_cuts(far, _FAR_RUN, len(far) if is_last else limit):
                    rough = far
                    break
        has_ended = self._size - rough.owners.max() < _RUN or limit <= 0 or rough.owners[limit:].max() >= 0
        if is_last and (has_ended or (not cuts and onward == self._next)):
            return rough, self._size
        if cuts:
            _, frame, onward = max(cut for cut in cuts if cut[1] > cuts[-1][1] - _OVERLAP)
        return replace(rough, owners=np.where(rough.owners < onward, rough.owners, SILENCE))[:frame], onward

    def _settled(self, evidence: Evidence, rough: Path, said: list[int], hurried: Sequence[range] = ()) -> Path:
        """Words that the rough path skipped go after all, if there are several and other words were plainly said."""
        if self._is_rough and np.isin(said, rough.owners).all():
            return rough
        try:
            path = _placed(self._transcript.part(said), evidence, self._options, Way.SOUND).renumbered(said)
        except UtteranceError:
            heard = [number for number, _, _ in rough.word_runs()]
            return rough if said == heard else self._settled(evidence, rough, heard)
        passages = (said[start:stop] for is_new, start, stop in runs(~np.isin(said, rough.owners)) if is_new)
        long_ones = (passage for passage in passages if len(set(passage).difference(*hurried)) >= _PASSAGE)
        wrong = [passage for passage in long_ones if _has_wrong_words(path[np.isin(path.owners, passage)])]
        return self._settled(evidence, rough, sorted(set(said).difference(*wrong)), hurried) if wrong else path

    def paths(self, blocks: Iterator[Evidence]) -> Iterator[Path]:
        waiting, is_last = list[Evidence](), False
        while waiting or not is_last:
            while not is_last and sum(map(len, waiting)) <= WINDOW:
                is_last = (block := next(blocks, None)) is None
                waiting += [] if block is None else [block]
            evidence, waiting = Evidence.joined(waiting), []
            rough, onward = self._cut(evidence, is_last)
            numbers, self._next = range(self._next, onward), onward
            said = _said(self._transcript, rough, numbers)
            lacking = (run for run, _ in rough.skips(numbers) if run[0] not in said and len(run) <= _MOST_HURRIED)
            hurried = [run for run in lacking if _was_hurried(self._transcript, evidence, rough, run, self._options)]
            yield self._settled(evidence[: len(rough)], rough, sorted(set(said).union(*hurried)), hurried)
            waiting = [evidence[np.arange(len(rough), len(evidence))]] * (len(rough) < len(evidence))


def _is_lost(path: Path, words: int) -> bool:
    """Whether the words that fit are few and account for little of the sound, or words went missing among poor ones."""
    spoken = path[path.owners != SILENCE]
    fits = np.bincount(spoken.owners, spoken.gains, words) > 0
    sound = len(spoken) + ((path.owners == SILENCE) & (path.sound > path.pause)).sum()
    if fits.sum() < _LEAST_FOUND * words and fits[spoken.owners].sum() <= 2 * _LEAST_FOUND * sound:
        return True
    return len(np.unique(spoken.owners)) < words and bool(spoken.gains.mean() < _CLEAR_GAIN)


def _forced(transcript: Transcript, blocks: Iterator[Evidence], options: SearchOptions) -> Iterator[Path]:
    """Every word in turn, a window at a time, with no gaps."""
    onward, size, waiting = 0, len(transcript.words), list[Evidence]()
    for block in blocks:
        if sum(map(len, waiting)) > WINDOW:
            evidence, numbers = Evidence.joined(waiting), range(onward, min(onward + _WORDS, size))
            compiled = transcript.part(numbers).compiled
            graph = replace(compiled.allowing(Way.WORDS), finals=np.zeros_like(compiled.whole.finals))
            path = find_path(compiled, graph, evidence, widened(options))
            assert path is not None
            frame = max(start for _, start, _ in runs(path.owners) if start < len(path) - _OVERLAP) or _OVERLAP
            said = range(onward, onward + path.owners[:frame].max() + 1)
            yield _placed(transcript.part(said), evidence[:frame], options, Way.WORDS).renumbered(said)
            onward, waiting = said.stop, [evidence[frame:]]
        waiting.append(block)
    said = range(onward, size)
    yield _placed(transcript.part(said), Evidence.joined(waiting), options, Way.WORDS).renumbered(said)


def _if_right(transcript: Transcript, evidence: Evidence, options: SearchOptions) -> Path | None:
    """Most transcripts are, and then one search is all that it takes. Much sound without words needs a second look."""
    path = find_path(transcript.compiled, transcript.compiled.allowing(Way.SKIP), evidence, widened(options))
    return (
        path if path and (path.ids == 0).sum() <= _OVERLAP and len(path.word_runs()) == len(transcript.words) else None
    )


def safe_pauses(transcript: Transcript, rough: Path) -> list[tuple[int, int]]:
    """Some seconds apart, amid words that fit well: a frame in each, and the number of the token after it.

    A short word beside a pause may belong on its other side, so both neighbours must be plainly heard.
    """
    found, words = [(0, 0)], transcript.words
    gains = np.bincount(rough.owners - SILENCE, rough.gains, len(words) + 1)[1:]
    for length, frame, number in _safe_cuts(rough, _RUN, len(rough)):
        is_safe = gains[number - 1 : number + 1].min() > _PLAIN_WORD and words[number].token > words[number - 1].token
        if is_safe and length >= _PAUSE and frame >= found[-1][0] + _PIECE:
            found.append((frame, words[number].token))
    return found[1:]


def search_piece(transcript: Transcript, blocks: Iterator[Evidence], frames: int, options: SearchOptions) -> Path:
    """For so many `frames` in `blocks`, which hold that transcript and no other."""
    if frames <= WINDOW:
        whole = Evidence.joined(blocks)
        if transcript.fewest_frames <= frames and (path := _if_right(transcript, whole, options)):
            return path
        blocks = iter([whole])
    return Path.joined(_Follower(transcript, options, False).paths(blocks))


def follow(
    transcript: Transcript,
    scores: Scores,
    cues: Cues,
    options: SearchOptions,
    is_rough: bool = False,
    favours_pauses: bool = True,
    is_exact: bool = False,
    found: Path | None = None,
) -> Path:
    """`scores` gives blocks (frames, pdfs), and may be called twice.

    If `is_rough`, the rough search will do. Without `favours_pauses`, the scores are searched as Kaldi would. A
    transcript that `is_exact` has no word left out, and no sound between its words. A path that was `found` piece by
    piece is only checked.
    """

    def scored() -> Iterator[Evidence]:
        return Evidence.of_blocks(scores(), transcript.filler, cues, favours_pauses)

    kept = [Evidence.joined(scored())] if len(cues) <= WINDOW and not found else []

    def blocks() -> Iterator[Evidence]:
        return iter(kept) if kept else scored()

    if is_exact or not transcript.graphs.compiler.has_gaps:
        return Path.joined(_forced(transcript, blocks(), options))
    if kept and not is_rough and (found := _if_right(transcript, kept[0], options)) and found.ids.all():
        return found
    path = found or Path.joined(_Follower(transcript, options, is_rough).paths(blocks()))
    # The model may just suit the speaker badly, as one of another language does.
    if _is_lost(path, len(transcript.words)):
        with suppress(UtteranceError):
            return Path.joined(_forced(transcript, blocks(), options))
    return path
