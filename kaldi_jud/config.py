"""Every setting, with its default and its limits. Options, YAML keys and `Config` share these names."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import Field, dataclass, field, fields
from pathlib import Path
from typing import Any

from kaldi_jud.errors import JudError
from kaldi_jud.methods import ADAPTATIONS, LINEAR, METHODS, Method

PRESETS = {path.stem: path for path in sorted(Path(__file__).with_name("presets").glob("*.yaml"))}
_SHORTEST_TRACK = 50


@dataclass(frozen=True)
class _MethodNames:
    """'auto', and the entries that are `wanted` of the table as it stands."""

    wanted: Callable[[Method], bool] = lambda _: True

    def __iter__(self) -> Iterator[str]:
        return iter(["auto", *(name for name, method in METHODS.items() if self.wanted(method))])


def _setting(default: Any, text: str, **limits: Any) -> Any:
    """`limits`: `choices` (words), and for a number `least` or `above`."""
    return field(default=default, metadata={"help": text, **limits})


@dataclass(frozen=True, kw_only=True)
class Config:
    """How to estimate the noise, compensate and search. docs/commands.md describes each setting."""

    method: str = _setting(
        "auto",
        "How to predict noisy speech. auto is evts, with adaptation and the room where they apply. Naming a method "
        "turns those off, so that a paper's system is just that. "
        + " ".join(f"{name}: {method.summary}." for name, method in METHODS.items()),
        choices=_MethodNames(),
    )
    alpha: float = _setting(1.5, "The phase factor, which says how far speech and noise add in phase.", above=-1)
    classes: str | int = _setting(
        "auto",
        "Which Gaussians share a prediction. auto is ubm for an SGMM2, and all for a GMM. A GMM with final.mat or "
        "fMLLR gets 256 instead, or 32 in align, except under stereo, splice and --variational.",
        choices=("auto", "ubm", "all"),
        least=1,
    )
    covariance: str = _setting(
        "auto",
        "The shape of the JUD transforms. auto is full for an SGMM2, mixed for a GMM with final.mat or fMLLR, and "
        "diag for other GMMs. It is full for predictive CMLLR from an extended method.",
        choices=("auto", "diag", "mixed", "block", "full"),
    )
    output: str = _setting(
        "jud", "What the prediction becomes: JUD transforms, or predictive CMLLR.", choices=("jud", "pcmllr")
    )
    base_classes: int = _setting(16, "How many transforms predictive CMLLR has.", least=1)
    variational: int = _setting(
        0, "With edpmc: the iterations that move samples between the Gaussians of their state.", least=0
    )
    kappa: float = _setting(0.5, "The unscented transform's weight on its central point.", least=0)
    sampled_covariances: bool = _setting(
        False, "Take the unscented transform's static covariances from its points, not their Jacobians."
    )
    samples: int = _setting(1000, "How many Monte Carlo samples each class gets.", least=1)
    random_phase: bool = _setting(False, "Draw the phase factor around --alpha when sampling.")
    speech_window: str = _setting(
        "auto",
        "The shape of a window's covariance in the extended methods. auto is striped where the model allows it.",
        choices=("auto", "striped", "full"),
    )
    noise_window: str = _setting(
        "matched", "How the extended methods spread a noise model over a window.", choices=("matched", "repeated")
    )
    noise_method: str = _setting(
        "auto",
        "The method that the noise is estimated under. auto is --method if you name one, and otherwise vts.",
        choices=_MethodNames(lambda method: method.noise),
    )
    updates: int = _setting(2, "How many times the noise is re-estimated after its first guess.", least=0)
    steps: str | int = _setting(
        "auto",
        "The most steps that the optimiser takes in one re-estimation. auto is 3, or 2 in align.",
        choices=("auto",),
        least=1,
    )
    warm_start: int = _setting(
        0, "Rough re-estimations of the noise, without a search, that come before the others.", least=0
    )
    edge_frames: int = _setting(20, "How many frames at each end of an utterance give the first guess.", least=1)
    noise_per: str = _setting("utterance", "What shares a noise model.", choices=("utterance", "speaker", "all"))
    track: int = _setting(
        0,
        "Follow noise that changes, in blocks of at most this many frames, such as 500. 0 turns that off. "
        "With it, the defaults do not adapt to the speaker or the room.",
        least=0,
    )
    room: str = _setting(
        "auto",
        "What to do about reverberation. quick finds each speaker's room, and dereverberates any audio. full also "
        "follows the echo frame by frame. auto is quick in a run with the default or the strongest adaptation.",
        choices=("auto", "none", "quick", "full"),
    )
    adapt: str = _setting(
        "auto",
        "How to adapt to each speaker. fmllr transforms the speech before the noise, and cmllr the noisy features. "
        "quick is a cheaper cmllr. shifts move a GMM's Gaussians, and map an SGMM2's. full is the strongest that the "
        "model takes. auto is fmllr+cmllr for a SAT model (fmllr in align), and otherwise quick. Naming a --method "
        "or giving --track makes it none.",
        choices=tuple(ADAPTATIONS),
    )
    adapt_noise: bool = _setting(
        False, "With map: re-estimate the noise in each round, keeping the channel near the speaker's average."
    )
    adapt_classes: int = _setting(1, "How many regression classes CMLLR or MLLR has.", least=1)
    adapt_shape: str = _setting(
        "full",
        "The shape of an adaptation matrix, if there is enough speech for it.",
        choices=("full", "block", "diag"),
    )
    adapt_prior: float = _setting(0.0, "How many imaginary frames pull a transform towards no change.", least=0)
    adapt_passes: int = _setting(
        1,
        "The rounds of labelling and adapting. A CMLLR that follows map always gets one, and after fmllr two.",
        least=1,
    )
    codewords: int = _setting(512, "With noisy-model: how many codewords each stream has.", least=1)
    streams: int = _setting(
        0, "With noisy-model: how many groups the dimensions form. 0 gives one to each static feature.", least=0
    )
    gselect: int = _setting(15, "How many UBM Gaussians are scored in each frame.", least=1)
    gselect_beam: str | float = _setting(
        "auto",
        "In a search, drop the UBM Gaussians that lie this far below the best in log-likelihood. auto is 10.",
        choices=("auto",),
        above=0,
    )
    early_gselect: str | int = _setting(
        "auto", "How many UBM Gaussians the early passes score. auto is 6.", choices=("auto",), least=1
    )
    early_substates: int = _setting(3000, "About how many substates the early passes keep.", least=1)
    early_max_active: str | int = _setting(
        "auto",
        "The most states that an early search keeps in a frame. auto is 500, or 1000 to find the words for fMLLR.",
        choices=("auto",),
        least=21,
    )
    beam: float = _setting(16.0, "The search's beam.", above=0)
    max_active: int = _setting(2000, "The most states that the search keeps in a frame.", least=21)
    acwt: str | float = _setting(
        "auto",
        "The acoustic scale: 1 over the best language-model weight for your graph. As in Kaldi's scripts, auto is "
        "0.0833, or 0.1 for an SGMM2 and in align.",
        choices=("auto",),
        above=0,
    )
    word_ins_penalty: str | float = _setting(
        "auto",
        "The cost of each word in the search, or below 0 a bonus. By default a GMM has 1 for a speaker who is well"
        " above the noise, and an SGMM2 has -0.5. Otherwise auto is 0.",
        choices=("auto",),
        above=-1000,
    )
    lattice_beam: float = _setting(6.0, "The lattices' beam.", above=0)
    mbr: bool = _setting(False, "Take the path with the fewest expected word errors, and not the likeliest.")
    fused: bool = _setting(
        True, "Score and search with compiled kernels. false uses torch and kaldi-decoder, which are slower."
    )
    nj: int = _setting(1, "How many worker processes to run, of one core each.", least=1)
    device: str = _setting("cpu", "Where to compute: cpu, cuda or cuda:N.")
    seed: int = _setting(0, "The seed of all sampling.", least=0)

    def __post_init__(self) -> None:
        for setting in fields(self):
            object.__setattr__(self, setting.name, _checked(setting, getattr(self, setting.name)))
        if not re.fullmatch(r"cpu|cuda(:[0-9]+)?", self.device):
            raise JudError(f"device cannot be '{self.device}'. Give cpu, cuda or cuda:N")
        # Settings that contradict each other. What depends on the model or the inputs is for the plan to refuse.
        method = self._entry
        is_idle = not (method.predictor or method.corrector or method.adapter)
        if self.random_phase and not (method.samples or is_idle):
            raise JudError("random-phase needs a method that draws samples. Use dpmc, or leave it out")
        if self.variational and not ((method.samples and method.windows) or is_idle):
            raise JudError("variational reassigns the samples of extended DPMC. Set method to edpmc")
        if self.adapt not in ("auto", "none") and (method.corrector or method.adapter or self.variational):
            raise JudError("adapt does not combine with splice, noisy-model or variational. Leave it out")
        if self.adapt_noise and ADAPTATIONS[self.adapt].map and (self.noise_per != "utterance" or not self.uses_noise):
            raise JudError("adapt-noise needs a noise model for each utterance. Set it to false")
        if 0 < self.track < _SHORTEST_TRACK:
            raise JudError(f"track cannot be {self.track}. Give at least {_SHORTEST_TRACK} frames, such as 500, or 0")
        if self.track and (self.adapts or self.noise_per != "utterance" or not self.uses_noise):
            raise JudError(
                "track gives each block its own noise model. Leave out adapt, room and noise-per, and use vts or ut"
            )

    @property
    def _entry(self) -> Method:
        return METHODS[LINEAR if self.method == "auto" else self.method]

    @property
    def uses_noise(self) -> bool:
        """Whether the method predicts from a noise model."""
        return self._entry.noise

    @property
    def normalises(self) -> bool:
        """Whether features get the model's CMN or CMVN, there being nothing to take its place."""
        return self._entry.normalises

    @property
    def adapts(self) -> bool:
        """Whether the method learns from each speaker."""
        return not {self.adapt, self.room} <= {"auto", "none"} or self._entry.adapter is not None


def _checked(setting: Field[Any], value: Any) -> Any:
    """`value` as the setting's type. Text is converted, as it comes from options and YAML."""
    limits = setting.metadata
    if isinstance(setting.default, bool):
        words = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}
        if str(value).lower() in words:
            return words[str(value).lower()]
        wanted = ["true or false"]
    elif isinstance(value, str) and (value in limits.get("choices", ()) or limits.keys() == {"help"}):
        return value
    else:
        wanted = list(limits.get("choices", ()))
    if "least" in limits or "above" in limits:
        kind = float if isinstance(setting.default, float) or "above" in limits else int
        try:
            number = kind(str(value))
        except ValueError:
            number = math.nan
        if limits.get("least", -math.inf) <= number < 2**31 and number > limits.get("above", -math.inf):
            return number
        bound = f"of at least {limits['least']}" if "least" in limits else f"above {limits['above']}"
        wanted.append(f"a {'number' if kind is float else 'whole number'} {bound}")
    raise JudError(f"{setting.name.replace('_', '-')} cannot be {value!r}. Give {' or '.join(wanted) or 'text'}")
