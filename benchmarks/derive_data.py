"""Makes three data directories from one whose keys end in -01 to -14: derive_data.py DATA_DIR MODEL_DIR OUT.

OUT/trimmed has the leading and trailing silence cut, as found by decoding each sentence's clean copy.
OUT/joined has recordings of eight utterances of one person, each in another condition.
OUT/half has every person in half of the conditions, and every condition for half of the people.
"""

import random
import shutil
import sys
from pathlib import Path

import numpy as np
import torch

from kaldi_jud import Compensator, Config, load_graph, load_model
from kaldi_jud.corpus.sources import read_corpus
from kaldi_jud.formats.kaldi.table_writer import Wspecifier, encode, write_table
from kaldi_jud.formats.text import format_transcript, read_transcripts
from kaldi_jud.search.graph import SearchOptions

JOINED = 8


def sentence(key: str) -> tuple[str, str]:
    """'fclc03-an146-03' is person fclc's sentence an146."""
    speaker, name = key[:-3].split("-", 1)
    return speaker[:-2], name


def save(out: Path, data: Path, matrices: dict[str, np.ndarray], words: dict[str, list[str]]) -> None:
    shutil.copytree(data / "conf", out / "conf", copy_function=shutil.copyfile)
    (out / "text").write_bytes(b"".join(format_transcript(key, words[key]) for key in matrices))
    (out / "utt2spk").write_text("".join(f"{key} {key.split('-')[0]}\n" for key in matrices))
    with write_table(Wspecifier(out.resolve() / "feats.ark", out / "feats.scp")) as writer:
        for key, matrix in matrices.items():
            writer.write(key, encode(matrix))


def main(data: Path, model_dir: Path, out: Path) -> None:
    matrices = {item.key: item.stored() for item in read_corpus(data).items.values()}
    words = read_transcripts(data / "text")
    model = load_model(model_dir, data / "conf/mfcc.conf")
    scorer, graph = Compensator(model, Config(method="none")), load_graph(model_dir / "graph", model)
    silence = [int(phone) for phone in (model_dir / "graph/phones/silence.csl").read_text().split(":")]
    silent_pdfs = model.transitions.pdfs[np.isin(model.transitions.moves[:, 0], silence)]
    spans = {}
    for key in (key for key in matrices if key.endswith("-01")):
        path = graph.search(
            [torch.tensor(scorer.log_likelihoods(matrices[key]))], SearchOptions(0.1, 16.0, 7000, True)
        ).pdfs
        speech = np.flatnonzero(~np.isin(path, silent_pdfs))
        spans[sentence(key)] = slice(speech[0], speech[-1] + 1) if len(speech) else slice(None)
    save(out / "trimmed", data, {key: matrix[spans[sentence(key)]] for key, matrix in matrices.items()}, words)

    people = sorted({sentence(key)[0] for key in matrices})
    half = [key for key in matrices if (people.index(sentence(key)[0]) + int(key[-2:])) % 2]
    save(out / "half", data, {key: matrices[key] for key in half}, words)

    recordings = {}
    for person in people:
        keys = [key for key in matrices if sentence(key)[0] == person]
        random.Random(person).shuffle(keys)
        recordings |= {f"{person}-{start:03}": keys[start : start + JOINED] for start in range(0, len(keys), JOINED)}
    joined = {name: np.concatenate([matrices[key] for key in keys]) for name, keys in recordings.items()}
    save(
        out / "joined",
        data,
        joined,
        {name: [w for key in keys for w in words[key]] for name, keys in recordings.items()},
    )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
