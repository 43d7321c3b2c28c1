"""Training a model from transcribed recordings, into a model directory."""

import shutil
from dataclasses import replace
from pathlib import Path

from kaldi_jud import english
from kaldi_jud.config import Config
from kaldi_jud.errors import JudError, log
from kaldi_jud.formats.kaldi.dict_dir import DICT_FILES, encode_dict_dir
from kaldi_jud.formats.kaldi.model_dir import ALIGNMENT_MODEL_FILES
from kaldi_jud.formats.lexicons import LexiconFiles
from kaldi_jud.formats.mfa import META_FILES
from kaldi_jud.formats.streams import make_directory, write_bytes
from kaldi_jud.output.alignment_dir import read_transcribed
from kaldi_jud.output.output_dir import OutputDir
from kaldi_jud.run.inputs import Inputs
from kaldi_jud.run.training.course import Course
from kaldi_jud.run.training.model_files import write_draft
from kaldi_jud.training.inventory import NOISE, PAUSE

_NO_MODEL, _WORK = "none", ".training"
# Another model's files would be read with this one, so none of them can stay.
_NAMES = (*ALIGNMENT_MODEL_FILES, *META_FILES, "lda.mat", "conf/mfcc.conf", "conf/pitch.conf", *DICT_FILES)


def train(inputs: Inputs, config: Config, files: LexiconFiles, data: Path, out: Path) -> None:
    """From the model of the `inputs`, which may be 'none'."""
    if files.dictionaries[0].is_dir():
        raise JudError(f"{files.dictionaries[0]} is a folder. Give a dictionary first, and then the recordings")
    is_flat = inputs.model == _NO_MODEL
    if is_flat and files.phone_map:
        raise JudError("--phone-map has no effect with --from none, which has no phones to map to. Leave it out")
    corpus = read_transcribed(replace(inputs, model=english.MODEL) if is_flat else inputs, data, out, files.language)
    sources = [] if is_flat else [Path(inputs.model, name) for name in _NAMES]
    output = OutputDir(out, "train", _NAMES, (), [*files.paths, *sources, *corpus.files()], inputs.overwrite)
    with output.held() as scratch:
        make_directory(work := out / _WORK)
        course = Course(inputs, config, files, corpus, work, scratch)
        try:
            draft = course.from_nothing() if is_flat else course.from_model()
        except JudError:
            if not any(work.glob("*.npy")):  # there is nothing to resume from
                shutil.rmtree(work)
            raise
        with output.drafting() as folder:
            write_draft(folder, draft)
            make_directory(folder / "dict")
            for name, content in encode_dict_dir(course.lexicon, draft.inventory.labels[2:], PAUSE, NOISE).items():
                write_bytes(folder / name, content)
        shutil.rmtree(work)
    log(f"The model is in {out}. To use it, give 'kaldi-jud align' the same dictionary, and --model {out}")
