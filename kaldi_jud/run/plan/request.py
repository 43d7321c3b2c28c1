"""What a run is for, and which inputs it has."""

from dataclasses import dataclass
from enum import Enum, auto


class Goal(Enum):
    WORDS = auto()
    LATTICES = auto()
    ALIGNMENT = auto()
    SCORES = auto()
    NOISE = auto()
    FEATURES = auto()
    MODEL = auto()
    MODEL_TABLE = auto()
    TRANSFORMS = auto()
    REGRESSION_TREE = auto()  # transforms, with Kaldi's tree for them
    STATISTICS = auto()
    STEREO_STATISTICS = auto()
    TRAINING = auto()
    INSPECTION = auto()  # of noisy models, as `compare` and the plots make


@dataclass(frozen=True)
class Request:
    """`labels` counts the tables of alignments and posteriors. `transforms` is the classes of given transforms."""

    goal: Goal = Goal.SCORES
    audio: bool = False  # the features are made from it
    denoised: bool = False
    graph: bool = False
    cyclic_graph: bool = False  # has a cycle of epsilon arcs
    labels: int = 0
    noise: bool = False
    noise_recordings: bool = False
    speaker_vectors: bool = False
    speaker_transforms: bool = False
    speakers: bool = True
    transforms: int = 0
    lattices: bool = False  # of an alignment, whose words may then be others than those that it follows
    for_kaldi: bool = True  # a decode or an alignment goes to a folder that Kaldi's scripts read

    @property
    def seeks_path(self) -> bool:
        """As a decode and an alignment do."""
        return self.goal in (Goal.WORDS, Goal.LATTICES, Goal.ALIGNMENT)

    @property
    def seeks_words(self) -> bool:
        return self.goal in (Goal.WORDS, Goal.LATTICES)

    @property
    def enhances_by_states(self) -> bool:
        """With the HMM's posteriors, and not just a UBM's."""
        return self.goal is Goal.FEATURES and (self.graph or self.labels > 0)

    @property
    def scores_with_labels(self) -> bool:
        """And from the start: noise models or transforms that are given already say how to compensate."""
        return self.goal is Goal.SCORES and (self.graph or self.labels > 0) and not (self.noise or self.transforms)
