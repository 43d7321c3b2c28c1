"""The table of methods. The choices of --method, its help, the plan and `info` all come from it.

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
    "evts": Method("VTS on a window of frames", _HOME + "evts:ExtendedVts", noise=True, windows=True),
    "edpmc": Method("Monte Carlo on a window", _HOME + "edpmc:ExtendedDpmc", noise=True, windows=True, samples=True),
    "eut": Method("the UT on each frame of a window", _HOME + "eut:ExtendedUnscented", noise=True, windows=True),
    "stereo": Method("measured on stereo data", _HOME + "stereo:Stereo", windows=True, stereo=True),
    "splice": Method(
        "features corrected by stereo data", corrector="kaldi_jud.adaptation.splice:SplicedModel", stereo=True
    ),
    "noisy-model": Method(
        "a noisy-trained GMM adapted to each speaker",
        adapter="kaldi_jud.passes.noisy_trained:AdaptNoisyTrained",
        normalises=True,
    ),
}
LINEAR = "vts"  # the cheapest, which also lends its Jacobians to methods that have none
LINEAR_OVER_WINDOWS = "evts"
