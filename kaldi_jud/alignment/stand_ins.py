"""Which of a model's phones can stand in for one that it lacks, by their articulatory features."""

from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import product
from operator import itemgetter

from kaldi_jud.alignment.ipa import Reading, Sound, is_arpabet, other_hearings, readings

StandIn = tuple[str, ...]  # one of the model's phones, or several in a row

# A boundary shows as a change in the manner of articulation, so that weighs most.
_WEIGHTS = {"syl": 3.0, "son": 1.5, "cons": 0.75, "cont": 1.5, "nas": 1.5, "lat": 0.5, "strid": 0.25, "voi": 0.5}
_WEIGHTS |= {"sg": 0.25, "cg": 0.25, "ant": 0.25, "cor": 0.5, "distr": 0.125, "lab": 0.5, "hi": 0.375, "lo": 0.375}
_WEIGHTS |= {"back": 0.375, "round": 0.25, "tense": 0.125, "long": 0.0625}
_IN_A_ROW, _BLENDED = 0.25, 0.125  # the distance that it adds to hear one phone as several, and several as one
_CLOSE, _MOST = 0.55, 2  # beyond the nearest one's distance; and in candidates


def _apart(ours: Sound, theirs: Sound) -> float:
    is_vowel = ours["syl"] > 0 and theirs["syl"] > 0
    weights = _WEIGHTS | {"nas": 0.125, "voi": 0.125} if is_vowel else _WEIGHTS
    return sum(weight * abs(ours[name] - theirs[name]) / 2 for name, weight in weights.items())


def distance(ours: Reading, theirs: Reading) -> float:
    is_paired = len(ours) == len(theirs)
    pairs = list(zip(ours, theirs, strict=True) if is_paired else product(ours, theirs))
    return sum(_apart(*pair) for pair in pairs) / len(pairs) + _BLENDED * (not is_paired)


class StandIns:
    """Among a model's phones of speech, whose `names` are in the IPA or ARPAbet, and its `pause`."""

    def __init__(self, names: Collection[str], pause: str | None) -> None:
        self._names, self._pause = sorted(names), pause

    @cached_property
    def _readings(self) -> dict[str, list[Reading]]:
        """None at all if most have none: the rest would only look like the IPA."""
        in_arpabet = is_arpabet(self._names)
        found = {name: ways for name in self._names if (ways := readings(name, in_arpabet))}
        return found if 3 * len(found) >= 2 * len(self._names) else {}

    def _ranked(self, reading: Reading) -> list[tuple[float, StandIn]]:
        each = self._readings.items()
        return sorted((min(distance(reading, way) for way in ways), (name,)) for name, ways in each)

    def _candidates(self, reading: Reading) -> Iterator[tuple[float, StandIn]]:
        yield from self._ranked(reading)
        # The two closures of a sound such as k͡p overlap, so it is heard as either.
        is_double = len({(sound["cont"], sound["son"]) for sound in reading}) == 1 and reading[0]["cont"] < 0
        if len(reading) > 1 and not is_double:
            parts = [self._ranked((sound,))[0] for sound in reading]
            yield sum(part[0] for part in parts) / len(parts) + _IN_A_ROW, tuple(part[1][0] for part in parts)

    def of(self, label: str, in_arpabet: bool) -> list[StandIn]:
        """The nearest first, and then its rivals. None for a label that is not in that alphabet."""
        ways = readings(label, in_arpabet)
        if not (ways and self._readings):  # a model that has no phones of speech yet hears all alike
            return [(self._pause,)] if ways and self._pause and not self._names else []
        ranked = sorted((candidate for reading in ways for candidate in self._candidates(reading)), key=itemgetter(0))
        found = list(dict.fromkeys(names for far, names in ranked if far <= ranked[0][0] + _CLOSE))[:_MOST]
        for reading in () if in_arpabet else other_hearings(label):
            found.append(tuple(self._ranked((sound,))[0][1][0] for sound in reading))
        first = ways[0][0]
        # In careful speech a voiceless closure is as silent as a pause, and a glottal stop is nothing else.
        if self._pause and first["cont"] < 0 and first["nas"] < 0 and first["voi"] < 0:
            found.append((self._pause,) if first["son"] > 0 else (self._pause, *found[0]))
        return list(dict.fromkeys(found))
