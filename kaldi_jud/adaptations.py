"""The table of what each choice of --adapt stands for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Adaptation:
    """`fmllr` and `map` learn the speaker's clean speech. `cmllr` and `mllr` act on the compensated model, after them.

    A `quick` one takes the place of a noise re-estimation, and learns from a few utterances at a time.
    """

    fmllr: bool = False
    map: bool = False
    cmllr: bool = False
    mllr: bool = False
    quick: bool = False


# The plan turns 'auto' and 'full' into one of the others.
ADAPTATIONS = {
    "auto": Adaptation(),
    "none": Adaptation(),
    "quick": Adaptation(cmllr=True, quick=True),
    "cmllr": Adaptation(cmllr=True),
    "mllr": Adaptation(mllr=True),
    "fmllr": Adaptation(fmllr=True),
    "fmllr+cmllr": Adaptation(fmllr=True, cmllr=True),
    "map": Adaptation(map=True),
    "map+cmllr": Adaptation(map=True, cmllr=True),
    "full": Adaptation(),
}
