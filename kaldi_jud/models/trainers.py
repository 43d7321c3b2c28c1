"""Each kind of model's part in adaptive training."""

from types import ModuleType

from kaldi_jud.models import gmm_training, sgmm_training
from kaldi_jud.models.acoustic import AcousticModel
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.sgmm import Sgmm

_TRAINERS: dict[type, ModuleType] = {Gmm: gmm_training, Sgmm: sgmm_training}


def trainer(acoustic: AcousticModel) -> ModuleType:
    """A module with `shapes`, `derivatives` and `update`."""
    return _TRAINERS[type(acoustic)]
