"""The plan's choice of models, scoring and searches, in the form that the recogniser builds them from."""

from collections.abc import Callable
from dataclasses import dataclass

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.tying import Tying
from kaldi_jud.models import AcousticModel, Model, NoiseModel, Scorer, Scoring
from kaldi_jud.search.graph import SearchOptions

Output = Callable[[CleanModel, NoiseModel], AcousticModel]


@dataclass(frozen=True)
class NoiseSetup:
    """Noise is estimated roughly under the small mixture of `sketch`, then under the predictor of `estimation`."""

    sketch: Tying
    estimation: Tying


@dataclass(frozen=True)
class Setup:
    """Only decisions: nothing slow has been built. `noise` is None for a method that uses no noise model."""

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
