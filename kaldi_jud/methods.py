"""What each choice of --method and of --adapt stands for. The choices, their help, the plan and `info` come from here.

It names its code in text, so that `--help` need not import torch.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """What a method builds, each as 'module:Class', and what it needs.

    A `predictor` gives joint Gaussians, a `corrector` wraps the clean model, and an `adapter` is a pass.
    """

    summary: str
    predictor: str | None = None
    corrector: str | None = None
    adapter: str | None = None
    noise: bool = False  # predicts from a noise model
    windows: bool = False  # reads the window of statics behind each Gaussian
    stereo: bool = False  # reads statistics of stereo data
    samples: bool = False  # draws random samples
    normalises: bool = False  # has nothing to take the place of the model's CMN
    windowed_form: str | None = None  # stands in where the front end mixes the streams


_HOME = "kaldi_jud.compensation."
METHODS = {
    "none": Method("the clean model", normalises=True),
    "vts": Method("vector Taylor series", _HOME + "vts:Vts", noise=True, windowed_form="evts"),
    "ut": Method("the unscented transform", _HOME + "ut:Unscented", noise=True, windowed_form="eut"),
    "dpmc": Method("Monte Carlo", _HOME + "dpmc:Dpmc", noise=True, samples=True, windowed_form="edpmc"),
    "evts": Method("VTS on a window of frames", _HOME + "vts:ExtendedVts", noise=True, windows=True),
    "edpmc": Method("Monte Carlo on a window", _HOME + "dpmc:ExtendedDpmc", noise=True, windows=True, samples=True),
    "eut": Method("the UT on each frame of a window", _HOME + "ut:ExtendedUnscented", noise=True, windows=True),
    "stereo": Method("measured on stereo data", _HOME + "stereo:Stereo", windows=True, stereo=True),
    "splice": Method("features corrected by stereo data", corrector=_HOME + "stereo:SplicedModel", stereo=True),
    "noisy-model": Method(
        "a noisy-trained GMM adapted to each speaker",
        adapter="kaldi_jud.run.passes.linear:AdaptNoisyTrained",
        normalises=True,
    ),
}
LINEAR = "vts"  # the cheapest, which also lends its Jacobians to methods that have none
LINEAR_OVER_WINDOWS = "evts"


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
