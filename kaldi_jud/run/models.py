"""The models of a run. Each is built when it is first wanted, and kept while it is likely to be wanted again."""

from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

from kaldi_jud.adaptation.map import MapEstimator
from kaldi_jud.adaptation.map_prior import Spreads
from kaldi_jud.adaptation.room import RoomFinder
from kaldi_jud.compensation.clean_model import CleanModel, Tying, Windows
from kaldi_jud.compensation.room import Room
from kaldi_jud.features.hearing import Hearing
from kaldi_jud.models.acoustic import AcousticModel, Scorer
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.scoring import Scoring
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.system import Model
from kaldi_jud.noise.estimator import NoiseEstimator
from kaldi_jud.search.graph import SearchOptions

Output = Callable[[CleanModel, NoiseModel], AcousticModel]
Value = TypeVar("Value")
_ROUGH_CLASSES = 32


@dataclass(frozen=True)
class NoiseSetup:
    """Noise is estimated roughly under the small mixture of `sketch`, then under the predictor of `estimation`."""

    sketch: Tying
    estimation: Tying
    finds_level: bool


@dataclass(frozen=True)
class Setup:
    """The plan's decisions: nothing slow has been built. `noise` is None for a method that uses no noise model."""

    model: Model
    tying: Tying
    noise: NoiseSetup | None
    enhancer: Tying | None  # the mixture that enhances, unless the model's own states do
    room_mixture: Tying | None  # the mixture that chooses a speaker's room
    follows_echo: bool
    output: Callable[[], Output] | None  # None for JUD itself
    corrector: Callable[[AcousticModel], Scorer] | None
    scoring: Scoring
    early_scoring: Scoring
    early_substates: int
    search_scoring: Scoring
    search: SearchOptions
    early_search: SearchOptions
    after_fmllr: "Setup | None"  # for the features after a speaker's transform
    final: "Setup | None" = None  # for those features too, if another model takes over once the transform is known
    as_trained: Model | None = None  # the model that Kaldi's scripts apply such a transform for


class Latest(Generic[Value]):
    """Keeps the latest `count` large values. It lets go of the oldest before it makes the next."""

    def __init__(self, count: int = 1) -> None:
        self.count, self._kept = count, dict[Hashable, Value]()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        if key not in self._kept:
            if len(self._kept) == self.count:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = make()
        return self._kept[key]

    def clear(self) -> None:
        self._kept.clear()


def _values(noise: NoiseModel) -> tuple[bytes, ...]:
    return tuple(part.cpu().numpy().tobytes() for part in vars(noise).values() if part is not None)


class Models:
    """`clean` is the model as it was read, ready to be put in noise. The others allow for any `hearing`."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._model, self.hearing = setup, setup.model, cast(Hearing | None, None)
        self.clean = setup.tying.whole(setup.model)
        after = setup.after_fmllr
        self._after_fmllr = None if after is None else after.tying.whole(after.model)
        self._final = None if setup.final is None else setup.final.tying.whole(setup.final.model)
        self.output = CleanModel.in_noise if setup.output is None else setup.output()
        self._in_room, self._after_fmllr_in_room = Latest[CleanModel](), Latest[CleanModel]()
        self._for_estimation, self._compensated = Latest[CleanModel](), Latest[AcousticModel]()
        self._mixture_in_room, self._heard = Latest[CleanModel](), Latest[CleanModel]()
        self._mixtures: dict[str, CleanModel] = {}
        self._tools: dict[Hashable, Any] = {}

    def unshared(self) -> "Models":
        """The same models, with none of those that are kept for the latest speaker."""
        other = copy(self)
        vars(other).update({name: Latest[Any]() for name, kept in vars(self).items() if isinstance(kept, Latest)})
        return other

    def with_hearing(self, hearing: Hearing) -> "Models":
        other = self.unshared()
        for name in ("estimator", "rough_estimator", "class_model", "room_finder"):
            vars(other).pop(name, None)
        other.hearing = hearing
        other._after_fmllr = self._after_fmllr and self._after_fmllr.with_hearing(hearing)
        other._final = self._final and self._final.with_hearing(hearing)
        return other

    def _mixture(self, name: str, tying: Tying) -> CleanModel:
        if name not in self._mixtures:
            self._mixtures[name] = tying.small_mixture(self._model)
        return self._mixtures[name].with_hearing(self.hearing)

    def _estimator(self, name: str, classes: int | None = None) -> NoiseEstimator:
        noise = self._setup.noise
        assert noise is not None
        sketch = self._mixture(name, replace(noise.sketch, classes=classes or noise.sketch.classes))
        return NoiseEstimator(sketch, self._setup.early_scoring, noise.finds_level)

    @cached_property
    def estimator(self) -> NoiseEstimator:
        return self._estimator("sketch")

    @cached_property
    def rough_estimator(self) -> NoiseEstimator:
        return self._estimator("rough sketch", classes=_ROUGH_CLASSES)

    @cached_property
    def class_model(self) -> CleanModel:
        """What supervises noise estimation where there is neither a graph nor labels."""
        assert self._setup.noise is not None
        return self._mixture("classes", self._setup.noise.estimation)

    @cached_property
    def room_finder(self) -> RoomFinder:
        assert self._setup.room_mixture is not None
        return RoomFinder(self._mixture("room", self._setup.room_mixture))

    @cached_property
    def map_estimator(self) -> MapEstimator:
        return MapEstimator(cast(Sgmm, self._model.acoustic), self._model.front_end.block, Spreads())

    def tool(self, kind: Callable[..., Value], *settings: Hashable) -> Value:
        """`kind(model, *settings)`, made once: what a pass needs for every speaker."""
        if (kind, settings) not in self._tools:
            self._tools[kind, settings] = kind(self._model, *settings)
        return self._tools[kind, settings]

    def heard(self, clean: CleanModel) -> CleanModel:
        if self.hearing is None:
            return clean
        changed = self._heard.get(clean.classes, lambda: clean.with_hearing(self.hearing))
        return changed if changed.acoustic is clean.acoustic else replace(changed, acoustic=clean.acoustic)

    def in_room(self, clean: CleanModel, room: Room) -> CleanModel:
        """Neighbouring speakers often share a room. A speaker's vector changes only the acoustic model."""
        placed = self._in_room.get((clean.classes, room), lambda: clean.in_room(room))
        return placed if placed.acoustic is clean.acoustic else replace(placed, acoustic=clean.acoustic)

    def mixture_in(self, room: Room) -> CleanModel:
        return self._mixture_in_room.get(room, lambda: self.room_finder.dry.in_room(room))

    def leave_room(self) -> None:
        """Lets go of the latest room's models, which are large."""
        for cache in (self._in_room, self._mixture_in_room, self._for_estimation, self._compensated):
            cache.clear()

    def after_fmllr(self, room: Room | None = None) -> CleanModel:
        """The model for transformed features. `CleanModel.after` makes it a speaker's."""
        dry = self._after_fmllr
        assert dry is not None
        return self._after_fmllr_in_room.get(room, lambda: dry.in_room(room))

    def final(self, room: Room | None) -> CleanModel:
        """The same for the model that takes over from it."""
        assert self._final is not None
        return self._final.in_room(room)

    def cheaper(self, model: AcousticModel) -> AcousticModel:
        return model.cheaper(self._setup.early_substates)

    def for_estimation(self, clean: CleanModel, rough: bool = False) -> CleanModel:
        """With the predictor that noise is estimated under. If `rough`, with the cheaper acoustic model too."""

        def make() -> CleanModel:
            setup = self._setup if clean.front_end is self._model.front_end else self._setup.after_fmllr
            assert setup is not None and setup.noise is not None
            tying = setup.noise.estimation
            chosen = replace(clean, acoustic=self.cheaper(clean.acoustic)) if rough else clean
            if (chosen.room or self.hearing) and tying.windows is Windows.NONE:  # those are in the windows
                return chosen
            return chosen.using(tying.predictor, tying.windows is not Windows.NONE)

        return self._for_estimation.get((clean, rough), make)

    def compensated(self, clean: CleanModel, noise: NoiseModel, plain: bool = False) -> AcousticModel:
        """By the run's output, or if `plain` by JUD. Utterances that share a noise model come in a row."""
        output = CleanModel.in_noise if plain else self.output
        key = (clean, output, self._setup.noise is not None and _values(noise))
        return self._compensated.get(key, lambda: output(clean, noise))
