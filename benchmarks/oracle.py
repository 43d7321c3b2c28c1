"""Where an SGMM's errors in noise come from, and how many would go if the truth were known.

    python benchmarks/oracle.py STEREO_DIR DATA_DIR SGMM_DIR ALI OUT

DATA_DIR is a part of STEREO_DIR, whose keys end in -01 to -14. ALI holds the alignments of the clean copies with
their reference text. OUT is that of ablation.py, with its rows `default` and `best`.
"""

import os
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import torch
from derive_data import sentence
from scores import Transcripts, by_set, errors

from kaldi_jud import Config, NoiseModel, load_graph, load_model
from kaldi_jud.config_file import load_config
from kaldi_jud.frontend import FrontEnd
from kaldi_jud.jobs.corpus import FittedCorpus
from kaldi_jud.jobs.inputs import Inputs, OpenedInputs
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.posteriors import alignment_table, read_alignment
from kaldi_jud.kaldi.table_writer import Wspecifier, encode, write_table
from kaldi_jud.kaldi.tables import read_table
from kaldi_jud.kaldi.text import read_map, read_transcripts
from kaldi_jud.noise.first_guess import guess_noise
from kaldi_jud.plan.request import Goal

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


def analyse(stereo: Path, references: Transcripts, systems: list[Transcripts]) -> None:
    conditions = {key: value.split()[1:] for key, value in read_map(stereo / "utt2condition").items()}
    parts: dict[str, Callable[[str, str], bool]] = {
        name: lambda noise, _, name=name: noise == name for name in sorted({noise for noise, _ in conditions.values()})
    }
    parts |= {"under 10 dB": lambda _, snr: float(snr) < 10, "10 dB and more": lambda _, snr: 10 <= float(snr) < 99}
    print("| noise | default | sub, del, ins | best | sub, del, ins |")
    for name, belongs in parts.items():
        keys = [key for key in references if belongs(*conditions[key])]
        totals = [errors(references, hypotheses, keys) for hypotheses in systems]
        cells = (f"{own.wer:.1f} | {own.substitutions}, {own.deletions}, {own.insertions}" for own in totals)
        print(f"| {name} | {' | '.join(cells)} |")


def main(stereo: Path, data: Path, model_dir: Path, ali: str, out: Path) -> None:
    references = read_transcripts(data / "text")
    analyse(stereo, references, [read_transcripts(out / row / "hyp.txt") for row in ("default", "best")])
    model = load_model(model_dir, data / "conf/mfcc.conf")
    graph = load_graph(model_dir / "graph", model)
    write_truth(stereo, list(references), model.front_end, ali, out)
    noise, labels = f"ark:{out / 'true_noise.ark'}", f"ark:{out / 'true.ali'}"
    best = load_config(Path(__file__).parent.parent / "conf/best.yaml", {})
    rows = {
        "the true noise": (Inputs(model_dir, noise=noise), Config(updates=0)),
        "the reference text": (Inputs(model_dir, ali=labels), Config()),
        "both": (Inputs(model_dir, noise=noise, ali=labels), Config()),
        "both, and best.yaml": (Inputs(model_dir, noise=noise, ali=labels), best),
    }
    print("| given | A | B | C | D | all |")
    for name, (inputs, config) in rows.items():
        opened = OpenedInputs(inputs, config, Goal.SCORES, data)
        recognise = opened.pipeline.recognise
        found = dict(FittedCorpus(opened).each(lambda fit, go=recognise: go(replace(fit, graph=graph)).words))
        print(f"| {name} | {by_set(references, found)} |", flush=True)


if __name__ == "__main__":
    torch.set_grad_enabled(False)
    main(*map(Path, sys.argv[1:4]), sys.argv[4], Path(sys.argv[5]))
