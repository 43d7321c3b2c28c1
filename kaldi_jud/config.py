"""Every setting, with its default and its limits. Options, YAML keys and `Config` share these names."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import Field, dataclass, field, fields
from typing import Any

from kaldi_jud.adaptations import ADAPTATIONS
from kaldi_jud.errors import JudError
from kaldi_jud.methods import LINEAR, METHODS, Method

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
        "How to predict noisy speech. auto: evts, with the noise estimated under vts. "
        + " ".join(f"{name}: {method.summary}." for name, method in METHODS.items()),
        choices=_MethodNames(),
    )
    alpha: float = _setting(1.5, "The phase factor in the mismatch function.", above=-1)
    classes: str | int = _setting(
        "auto", "Which Gaussians share a prediction.", choices=("auto", "ubm", "all"), least=1
    )
    covariance: str = _setting("auto", "The transforms' shape.", choices=("auto", "diag", "mixed", "block", "full"))
    output: str = _setting("jud", "What the prediction becomes: JUD, or predictive CMLLR.", choices=("jud", "pcmllr"))
    base_classes: int = _setting(16, "Transforms in predictive CMLLR.", least=1)
    variational: int = _setting(0, "With edpmc: iterations that move samples within their state.", least=0)
    kappa: float = _setting(0.5, "The UT's weight on its central point.", least=0)
    sampled_covariances: bool = _setting(False, "Take the UT's static covariances from its points.")
    samples: int = _setting(1000, "Monte Carlo samples per class.", least=1)
    random_phase: bool = _setting(False, "Draw the phase factor around --alpha when sampling.")
    speech_window: str = _setting(
        "auto", "The shape of extended speech statistics.", choices=("auto", "striped", "full")
    )
    noise_window: str = _setting(
        "matched", "How extended methods spread a noise model over time.", choices=("matched", "repeated")
    )
    noise_method: str = _setting(
        "auto",
        "The method that noise is estimated under. auto: --method if given, else vts.",
        choices=_MethodNames(lambda method: method.noise),
    )
    updates: int = _setting(2, "Noise re-estimations.", least=0)
    steps: int = _setting(3, "The most optimiser steps in one re-estimation.", least=1)
    warm_start: int = _setting(0, "Re-estimations by the class model before the first supervised one.", least=0)
    edge_frames: int = _setting(20, "Frames at each end that give the first guess.", least=1)
    noise_per: str = _setting("utterance", "What shares a noise model.", choices=("utterance", "speaker", "all"))
    track: int = _setting(0, "Follow changing noise, in blocks of at most this many frames; 0 for none.", least=0)
    room: str = _setting(
        "auto",
        "Reverberation, estimated for each speaker. quick dereverberates audio, and changes each Gaussian's window. "
        "full also follows the echo of the preceding frames. "
        "auto: quick with --adapt full and where --adapt auto would adapt, else none.",
        choices=("auto", "none", "quick", "full"),
    )
    adapt: str = _setting(
        "auto",
        "Adaptation to each speaker, on top of --method. quick is CMLLR in place of one of the --updates. "
        "fmllr acts on clean speech. shifts are for a GMM, and map for an SGMM2. "
        "full is the strongest that the model takes. auto: in decode, "
        "align and enhance --graph with --method auto, fmllr+cmllr for a SAT model and quick for others; else none.",
        choices=tuple(ADAPTATIONS),
    )
    adapt_noise: bool = _setting(False, "With map: re-estimate the noise in each round, near the speaker's channel.")
    adapt_classes: int = _setting(1, "The regression classes of CMLLR or MLLR.", least=1)
    adapt_shape: str = _setting("full", "Their matrices, if the data suffices.", choices=("full", "block", "diag"))
    adapt_prior: float = _setting(0.0, "Frames that vote for no transform.", least=0)
    adapt_passes: int = _setting(
        1, "Rounds of decoding and adapting. CMLLR gets one after map, two after fmllr.", least=1
    )
    codewords: int = _setting(512, "With noisy-model: codewords in each stream.", least=1)
    streams: int = _setting(0, "With noisy-model: groups of dimensions; 0 for one to each static.", least=0)
    gselect: int = _setting(15, "UBM Gaussians an SGMM scores in each frame.", least=1)
    gselect_beam: str | float = _setting(
        "auto",
        "Drop those this far below the best, in every search of a compensated model. auto: 10.",
        choices=("auto",),
        above=0,
    )
    early_gselect: str | int = _setting(
        "auto",
        "UBM Gaussians scored in passes that only serve noise estimation. auto: 6.",
        choices=("auto",),
        least=1,
    )
    early_substates: int = _setting(3000, "About how many substates an SGMM keeps in those passes.", least=1)
    early_max_active: str | int = _setting(
        "auto",
        "The most states that a search keeps in those passes. auto: 500, or 1000 to find the words for fMLLR.",
        choices=("auto",),
        least=21,
    )
    beam: float = _setting(16.0, "The search's beam.", above=0)
    max_active: int = _setting(2000, "The most states the search keeps in a frame.", least=21)
    acwt: float = _setting(0.1, "The acoustic scale in the search.", above=0)
    word_ins_penalty: str | float = _setting(
        "auto",
        "The cost of each word in the search; below 0, a bonus. auto: -0.5 for an SGMM2 with --method auto, else 0.",
        choices=("auto",),
        above=-1000,
    )
    lattice_beam: float = _setting(6.0, "The lattices' beam.", above=0)
    mbr: bool = _setting(False, "Take the path with the fewest expected word errors, and not the likeliest.")
    fused: bool = _setting(True, "Score and search with compiled kernels, not torch and kaldi-decoder.")
    nj: int = _setting(1, "Worker processes, of one core each.", least=1)
    device: str = _setting("cpu", "Where tensors live: cpu, cuda or cuda:N.")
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
