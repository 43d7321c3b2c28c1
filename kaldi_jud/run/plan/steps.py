"""The steps that `schedule.py` lists. Each gives the passes that the settings call for, which may be none."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

from kaldi_jud.adaptation.linear import TransformOptions
from kaldi_jud.config import Config
from kaldi_jud.methods import ADAPTATIONS, METHODS
from kaldi_jud.models.system import Model
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.passes.features import Dereverberate, Listen, Normalise
from kaldi_jud.run.passes.finish import Finish, Narrow
from kaldi_jud.run.passes.fmllr import Fmllr, KaldiFmllr
from kaldi_jud.run.passes.labels import GivenLabels, Rescore, Search
from kaldi_jud.run.passes.linear import Cmllr, Mllr
from kaldi_jud.run.passes.noise import (
    EdgeGuess,
    FirstGuess,
    GivenNoise,
    MeasureNoise,
    SketchNoise,
    UnsupervisedNoise,
    UpdateNoise,
)
from kaldi_jud.run.passes.room import FindRoom, NoiseInRoom
from kaldi_jud.run.passes.stretches import Cut
from kaldi_jud.run.plan.defaults import form_for, takes_room
from kaldi_jud.run.plan.request import Goal, Request

Passes = tuple[Pass, ...]
_FMLLR_REACH = 1.4  # two such steps go as far as three plain steps of EM
_ALIGNMENT_STRIDE = 2  # neighbouring frames say nearly the same, and known words make up for the rest
ACTIONS = {
    Goal.WORDS: "Find the words by a search of {max_active} states",
    Goal.LATTICES: "Find the words and their lattice by a search of {max_active} states",
    Goal.ALIGNMENT: "Align the transcript",
    Goal.SCORES: "Score every pdf",
    Goal.FEATURES: "Estimate the clean features",
    Goal.NOISE: "Write the noise models",
    Goal.TRAINING: "Collect the statistics of training",
    Goal.STATISTICS: "Collect the statistics",
    Goal.STEREO_STATISTICS: "Collect the statistics",
}


def from_settings(kind: Any, config: Config, **given: Any) -> Any:
    """A dataclass whose other fields are the settings of the same names."""
    left_out = given.keys() | {field.name for field in fields(Pass)}
    names = (field.name for field in fields(kind) if field.name not in left_out)
    return kind(**{name: getattr(config, name) for name in names}, **given)


def when(condition: object, *passes: Pass) -> Passes:
    return passes if condition else ()


class Steps:
    """For a `config` with no 'auto' left in it. `model` has the front end that the steps will meet."""

    def __init__(self, config: Config, model: Model, request: Request) -> None:
        self.config, self.model, self.request = config, model, request
        self.method, self.adaptation = METHODS[config.method], ADAPTATIONS[config.adapt]
        self.options, self.has_words = from_settings(TransformOptions, config), request.goal is Goal.ALIGNMENT
        self.is_per_utterance = config.noise_per == "utterance"

    def after_fmllr(self) -> "Steps":
        return Steps(self.config, self.model.for_transformed_features(), self.request)

    def form(self, method: str) -> str:
        """The name of the method's form for this front end."""
        model = self.model.for_transformed_features() if self.request.speaker_transforms else self.model
        return next(name for name, entry in METHODS.items() if entry is form_for(model, method))

    @property
    def saves_search(self) -> bool:
        """The search of some adaptations stands in for that of one re-estimation, which the sketch makes instead."""
        kind = self.adaptation
        return (kind.quick or kind.fmllr or (kind.map and self.config.adapt_noise)) and self.config.updates > 1

    @property
    def spots_clean(self) -> bool:
        """Only a run that looks for the room can know that speech is clean."""
        seeks_room = self.saves_search and self.config.room == "quick" and self.is_per_utterance
        return seeks_room and self.method.noise and not (self.request.noise or self.adaptation.map)

    @property
    def is_brief(self) -> bool:
        """Whether it is the default alignment with a SAT model, which needs fewer passes than any other."""
        is_default = self.config.adapt == "fmllr+cmllr" and self.config.adapt_passes == 1 and self.spots_clean
        return self.has_words and is_default and not (self.model.final or self.request.noise_recordings)

    @property
    def cuts(self) -> bool:
        """Without adaptation, a method does just what its paper does, unless the words are known."""
        config, request = self.config, self.request
        is_wanted = self.has_words or (config.adapts and request.graph)
        has_noise = config.track or request.noise or request.noise_recordings or not self.is_per_utterance
        takes_one_model = request.goal is Goal.FEATURES and self.adaptation.holds_out
        return is_wanted and self.method.noise and not (has_noise or takes_one_model)

    @property
    def restricts(self) -> bool:
        """Whether a model of only some pdfs can stand in for the whole."""
        config = self.config
        is_plain = config.output == "jud" and not config.variational and config.adapt_classes == 1
        return is_plain and self.is_per_utterance and not self.adaptation.mllr

    def label(
        self, kind: type[Search], rough: bool, for_noise: bool = False, whole: bool = False, **skips: bool
    ) -> Pass:
        """By any labels that were given, or else by `kind`. `whole` is for labels that need every pdf."""
        config = self.config
        method = self.form(config.noise_method if for_noise else config.method)
        if self.request.labels:
            return GivenLabels(method=method, for_noise=for_noise, **skips)
        return kind(
            method=method,
            for_noise=for_noise,
            rough=rough,
            restricts=self.restricts and not whole and not (kind is Rescore and self.model.acoustic.has_subspace),
            max_active=min(config.max_active, int(config.early_max_active)),
            stride=_ALIGNMENT_STRIDE if self.has_words and not self.adaptation.holds_out else 1,
            one_path=self.adaptation.map,  # posteriors blur the states' edges, and MAP would learn that blur
            **skips,
        )

    def update_noise(self, per: str = "utterance", is_near: bool = False, **skips: bool) -> Pass:
        return UpdateNoise(
            per, self.form(self.config.noise_method), int(self.config.steps), self.is_brief, is_near, **skips
        )

    def dereverberate(self) -> Passes:
        return when(self.request.audio and self.config.room != "none" and self.is_per_utterance, Dereverberate())

    def listen(self) -> Passes:
        """Noise that was given, or that a recording of it shows, is that of the features as they are."""
        config, request, has_pitch = self.config, self.request, self.model.front_end.spec.pitch is not None
        is_given = request.noise or request.noise_recordings or config.track or not self.is_per_utterance
        can_follow = config.adapts and takes_room(config, self.model) and request.goal is not Goal.FEATURES
        return when(can_follow and not is_given, Listen(has_pitch))

    def guess_noise(self) -> Passes:
        config, per = self.config, self.config.noise_per
        is_refined = config.updates > 0 or self.request.goal is Goal.TRAINING
        if self.request.noise:
            return (GivenNoise(per if is_refined else "utterance"),)
        if not self.method.noise:
            return (EdgeGuess(per, config.edge_frames),)
        # The first guess for a model with no mean has been refined once already, and known words do the rest.
        stands_in = self.saves_search and not (self.has_words and self.model.front_end.norm_means)
        sketches = (SketchNoise(per) for _ in range(config.warm_start + stands_in if is_refined else 0))
        guess = FirstGuess(per, config.edge_frames, is_refined, is_rough=self.is_brief)
        return *when(self.cuts, Cut(self.has_words, stride=_ALIGNMENT_STRIDE)), guess, *sketches

    def reestimate_noise(self, skips_rooms: bool = False) -> Iterator[Pass]:
        """With `skips_rooms`, the first re-estimation is only for speakers who are in none."""
        config, is_searched = self.config, self.request.graph and not (self.config.track and self.has_words)
        for done in range(config.updates - self.saves_search if self.method.noise else 0):
            if self.request.labels or is_searched:
                skips_clean = self.spots_clean and self.adaptation.quick
                skips = {"skips_clean": skips_clean, "skips_rooms": skips_rooms and not done}
                yield self.label(Search, rough=True, for_noise=True, whole=False, **skips)
                yield self.update_noise(config.noise_per, **skips)
            else:
                yield UnsupervisedNoise(config.noise_per, self.form(config.noise_method), int(config.steps))

    def measure_noise(self) -> Passes:
        return when(self.request.noise_recordings, MeasureNoise())

    def normalise(self) -> Passes:
        return when(self.method.normalises and self.model.front_end.norm_means, Normalise())

    def find_room(self, refines_noise: bool = True) -> Passes:
        refines_noise &= self.config.updates > 0 and self.is_per_utterance and not self.request.noise_recordings
        finding = FindRoom(trusts_audio=self.is_brief and self.request.audio, skips_clean=self.spots_clean)
        return when(self.config.room != "none", finding, *when(refines_noise, NoiseInRoom()))

    def fmllr(self, has_far_to_go: bool) -> Pass:
        """EM is slow where noise hides the speech."""
        is_hidden, options = bool(self.method.predictor), replace(self.options, adapt_classes=1)
        return Fmllr(options, 1 + (is_hidden and has_far_to_go), _FMLLR_REACH if is_hidden else 1.0)

    def linear(self, rounds: int, kind: type[Search], rough: bool = False, **skips: bool) -> Iterator[Pass]:
        for _ in range(rounds if self.adaptation.cmllr or self.adaptation.mllr else 0):
            yield self.label(kind, rough, **skips)
            yield (Mllr if self.adaptation.mllr else Cmllr)(self.options, **skips)

    def narrow(self) -> Passes:
        has_one_model = not (self.config.track or self.config.room == "full" or self.method.adapter)
        needs_all = self.adaptation.shifts or self.model.acoustic.has_subspace  # shifts are learnt for the whole model
        return when(self.restricts and has_one_model and not (needs_all or self.request.lattices), Narrow())

    def finish(self) -> Pass:
        config, goal = self.config, self.request.goal
        method = (self.after_fmllr() if self.adaptation.fmllr else self).form(config.method)
        model = "the model" if method == "none" else f"the model compensated by {method}"
        model = "the adapted model" if self.method.adapter else model
        model += ", following the room's echo" * (config.room == "full")
        model += ", for the fewest expected errors" * (config.mbr and self.request.seeks_words)
        return Finish(ACTIONS[goal].format(max_active=config.max_active), "" if goal is Goal.NOISE else model)

    def kaldi_fmllr(self, steps: int) -> Passes:
        """Without compensation, the transform of the earlier passes is Kaldi's already."""
        is_wanted = self.request.seeks_path and self.request.for_kaldi and self.adaptation.fmllr
        return when(is_wanted and not self.method.normalises, KaldiFmllr(replace(self.options, adapt_classes=1), steps))
