"""The table of what each choice of --adapt stands for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Adaptation:
    """`fmllr` and `map` learn the speaker's clean speech. `cmllr` and `mllr` act on the compensated model, after them,
    and `shifts` of its Gaussians come last.

    A `quick` one takes the place of a noise re-estimation, and learns from a few utterances at a time.
    """

    fmllr: bool = False
    map: bool = False
    cmllr: bool = False
    mllr: bool = False
    shifts: bool = False
    quick: bool = False

    @property
    def holds_out(self) -> bool:
        """Whether an utterance's model learns only from the speaker's others."""
        return self.map or self.shifts


# The plan turns 'auto' and 'full' into one of the others.
ADAPTATIONS = {
    "auto": Adaptation(),
    "none": Adaptation(),
    "quick": Adaptation(cmllr=True, quick=True),
    "cmllr": Adaptation(cmllr=True),
    "mllr": Adaptation(mllr=True),
    "fmllr": Adaptation(fmllr=True),
    "fmllr+cmllr": Adaptation(fmllr=True, cmllr=True),
    "fmllr+cmllr+shifts": Adaptation(fmllr=True, cmllr=True, shifts=True),
    "map": Adaptation(map=True),
    "map+cmllr": Adaptation(map=True, cmllr=True),
    "full": Adaptation(),
}
