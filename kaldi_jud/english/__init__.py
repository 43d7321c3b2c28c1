"""The English model that comes with the package, made by egs/english/run.sh. README.md is its card."""

from importlib.util import find_spec
from pathlib import Path

from kaldi_jud.errors import JudError

NAME = "english"
MODEL = Path(__file__).parent / "model"
PHONE_GRAPH = MODEL / "phone_graph"


def dictionary() -> Path:
    """The CMU Pronouncing Dictionary, as its makers ship it with PocketSphinx. That package is never imported."""
    spec = find_spec("pocketsphinx")
    for folder in (spec and spec.submodule_search_locations) or ():
        if (path := Path(folder, "model", "en-us", "cmudict-en-us.dict")).is_file():
            return path
    raise JudError(
        "the English dictionary comes with the pocketsphinx package, which is missing or lacks it. "
        "Run 'pip install pocketsphinx', or give a dictionary of your own"
    )
