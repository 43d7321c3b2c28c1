"""Where a model's errors in noise come from, and how many would go if the truth were known.

    python benchmarks/oracle.py STEREO_DIR DATA_DIR MODEL_DIR ALI OUT ACWT [ROW...]

DATA_DIR is a part of STEREO_DIR, whose keys end in -01 to -14. ALI holds the alignments of the clean copies with
their reference text. No row but `default` adapts to the speaker or has a word insertion penalty.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import torch
from derive_data import sentence
from scores import by_set, errors

from kaldi_jud import Config, NoiseModel, load_graph, load_model
from kaldi_jud.frontend import FrontEnd
from kaldi_jud.jobs.corpus import FittedCorpus
from kaldi_jud.jobs.inputs import Inputs, OpenedInputs
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.posteriors import alignment_table, read_alignment
from kaldi_jud.kaldi.table_writer import Wspecifier, encode, write_table
from kaldi_jud.kaldi.tables import read_table
from kaldi_jud.kaldi.text import read_transcripts
from kaldi_jud.noise.first_guess import guess_noise
from kaldi_jud.plan.request import Goal
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.recogniser import Recogniser

CLEAN, SECOND_MICROPHONE = 1, 8


def true_noise(front_end: FrontEnd, clean: np.ndarray, heard: np.ndarray, noisy: np.ndarray) -> NoiseModel:
    """`heard` is `clean` through the microphone of `noisy`. The noise is the power that was added to it, in the
    half of the frames where that shows best. With none added, it is the quietest half of the speech's own."""
    space = front_end.space
    clean_powers, speech, mixed = (space.log_powers(front_end.tensor(part)) for part in (clean, heard, noisy))
    levels = clean_powers.mean(1)
    channel = (speech - clean_powers)[levels >= levels.median()].mean(0) @ space.dct.T
    margins = (mixed - speech).amin(1) if (mixed != speech).any() else -levels
    added = (mixed.exp() - speech.exp()).maximum(0.1 * mixed.exp()).log() @ space.dct.T
    noise = guess_noise([front_end.noise_streams(added, (margins >= margins.median()).nonzero()[:, 0])])
    return NoiseModel(noise.mean, channel, noise.variances)


def write_truth(stereo: Path, keys: list[str], front_end: FrontEnd, ali: str, out: Path) -> None:
    copies = {(sentence(item.key), int(item.key[-2:])): item.load() for item in Corpus(stereo).items()}
    paths = {sentence(key): load() for key, load in read_table(alignment_table(ali), read_alignment)}
    (out / "true.ali").write_text("".join(f"{key} {' '.join(map(str, paths[sentence(key)]))}\n" for key in keys))
    with write_table(Wspecifier(out / "true_noise.ark")) as writer:
        for key in keys:
            own = int(key[-2:])
            conditions = (CLEAN, CLEAN if own < SECOND_MICROPHONE else SECOND_MICROPHONE, own)
            noise = true_noise(front_end, *(copies[sentence(key), condition] for condition in conditions))
            writer.write(key, encode(noise.to_vector()))


def rows(model: Path, out: Path) -> dict[str, tuple[Inputs, dict[str, object]]]:
    """The rows that compare predictors share the noise models of `plain` or of `vts-0`."""
    graph, noise, labels = model / "graph", f"ark:{out / 'true_noise.ark'}", f"ark:{out / 'true.ali'}"
    searched, same, same_0 = (
        Inputs(model, graph=graph, noise=name and f"ark:{out / name}.ark") for name in (None, "plain", "vts-0")
    )
    return {
        "default": (searched, {"adapt": "auto", "word_ins_penalty": "auto"}),
        "plain": (searched, {}),
        "true-noise": (Inputs(model, noise=noise), {"updates": 0, "alpha": 0}),
        "reference-text": (Inputs(model, ali=labels), {}),
        "wide-search": (same, {"updates": 0, "max_active": 20_000, "gselect_beam": 1000}),
        "vts": (same, {"updates": 0, "method": "vts"}),
        "ut": (same, {"updates": 0, "method": "ut"}),
        "edpmc": (same, {"updates": 0, "method": "edpmc"}),
        "vts-0": (searched, {"method": "vts", "alpha": 0}),
        "ut-0": (same_0, {"updates": 0, "method": "ut", "alpha": 0}),
    }


def main(stereo: Path, data: Path, model_dir: Path, ali: str, out: Path, acwt: float, names: list[str]) -> None:
    references, model = read_transcripts(data / "text"), load_model(model_dir, data / "conf/mfcc.conf")
    graph = load_graph(model_dir / "graph", model)
    out.mkdir(exist_ok=True)
    write_truth(stereo, list(references), model.front_end, ali, out)
    print("| row | A | B | C | D | all | sub, del, ins |")
    for name in names or rows(model_dir, out):
        inputs, settings = rows(model_dir, out)[name]
        config = Config(**{"acwt": acwt, "adapt": "none", "word_ins_penalty": 0, **settings})
        opened, found = OpenedInputs(inputs, config, Goal.WORDS, data), {}

        def recognise(fit: UtteranceFit, recogniser: Recogniser = opened.recogniser) -> tuple[list[str], np.ndarray]:
            return recogniser.recognise(replace(fit, graph=graph)).words, fit.noise.to_vector()

        with write_table(Wspecifier(out / f"{name}.ark")) as writer:
            for key, (words, noise) in FittedCorpus(opened).each(recognise):
                found[key] = words
                writer.write(key, noise)
        total = errors(references, found, references)
        kinds = f"{total.substitutions}, {total.deletions}, {total.insertions}"
        print(f"| {name} | {by_set(references, found)} | {kinds} |", flush=True)


if __name__ == "__main__":
    torch.set_grad_enabled(False)
    main(*map(Path, sys.argv[1:4]), sys.argv[4], Path(sys.argv[5]), float(sys.argv[6]), sys.argv[7:])
