"""A WAV file beside each TextGrid, for recordings that Praat cannot play as they were aligned."""

from pathlib import Path

import numpy as np
import soundfile

from kaldi_jud.errors import JudError, log
from kaldi_jud.jobs.textgrids import grid_name
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.recordings import MEDIA_SUFFIXES


def audio_names(corpus: Corpus, out: Path) -> dict[str, str]:
    """By recording, from the alignment directory."""
    if corpus.folder is None:
        raise JudError(f"--save-audio is for a recording or a folder of them, and {corpus.name} is neither. Drop it")
    if Path(corpus.name).is_dir() and (out / "textgrids").resolve().is_relative_to(Path(corpus.name).resolve()):
        raise JudError(f"{out} is in {corpus.name}, so its audio would be aligned next time. Choose a folder outside")
    return {own: grid_name(own, corpus.folder).removesuffix("TextGrid") + "wav" for own in corpus.folder.clips}


def write_audio(corpus: Corpus, key: str, path: Path) -> None:
    """The whole recording of that utterance: its one channel, at its own rate."""
    assert corpus.spec is not None
    samples, rate = corpus.clip(key).whole(corpus.spec.channel)
    try:
        with soundfile.SoundFile(bytes(path), "w", rate, 1, "PCM_16", format="WAV") as file:
            for block in samples.blocks():
                file.write(np.nan_to_num(block).round().clip(-32768, 32767).astype(np.int16))
    except (soundfile.SoundFileError, AssertionError):  # soundfile asserts that a write was whole
        raise JudError(f"cannot write {path.name}. Check the free space in the output folder") from None


def suggest_saving(corpus: Corpus) -> None:
    """Praat keeps the silence that an MP3 encoder puts in front, which other players drop."""
    for path in (Path(clip.name) for clip in (corpus.folder.clips.values() if corpus.folder else ())):
        if (is_mp3 := path.suffix.lower() == ".mp3") or path.suffix.lower() in MEDIA_SUFFIXES:
            fault = f"may play {path} some hundredths of a second late" if is_mp3 else f"cannot open {path}"
            return log(f"Praat {fault}. Give --save-audio for a WAV file that matches each TextGrid", "WARNING")
