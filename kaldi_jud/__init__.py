"""Noise compensation for Kaldi's GMM and SGMM2 models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kaldi_jud.api import Alignment, Compensator, StreamingCompensator, align
    from kaldi_jud.config import Config
    from kaldi_jud.errors import JudError
    from kaldi_jud.formats.kaldi.graph import load_graph
    from kaldi_jud.formats.kaldi.model_dir import load_model
    from kaldi_jud.models.noise import NoiseModel

__version__ = "0.1.0"
__all__ = [
    "Alignment",
    "Compensator",
    "Config",
    "JudError",
    "NoiseModel",
    "StreamingCompensator",
    "align",
    "load_graph",
    "load_model",
]

# Imported on first use, so that `kaldi-jud --help` does not wait for torch. The rest are in `api`.
_HOMES = {
    "Config": "config",
    "JudError": "errors",
    "NoiseModel": "models.noise",
    "load_graph": "formats.kaldi.graph",
    "load_model": "formats.kaldi.model_dir",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)
