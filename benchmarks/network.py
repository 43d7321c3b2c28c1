"""A small clean-trained neural recogniser, as the judge of `enhance`.

    network.py train GMM_DIR DATA_DIR NETWORK
    network.py decode GMM_DIR DATA_DIR NETWORK FEATS...

It predicts the pdfs of GMM_DIR's alignments from a window of statics with speaker CMN, and decodes with its graph.
Each of FEATS is an rspecifier. The log-posteriors of several joined by '+' are averaged in probability.
"""

import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch
from scores import by_set

import kaldi_jud
from kaldi_jud.corpus.sources import read_corpus
from kaldi_jud.formats.kaldi.posteriors import alignment_table, read_alignment
from kaldi_jud.formats.kaldi.tables import Table
from kaldi_jud.formats.text import read_transcripts
from kaldi_jud.search.graph import SearchOptions

CONTEXT = torch.arange(-8, 9)
HIDDEN = (512, 512, 512, 256)
EPOCHS, BATCH, RATE = 3, 512, 2e-3
SEARCH = SearchOptions(acwt=0.0833, beam=16, max_active=4000, fused=True)


def normalised(feats: str | Path, data: Path) -> dict[str, torch.Tensor]:
    result = {}
    for items in read_corpus(feats, str(data / "utt2spk")).groups("speaker").values():
        matrices = {item.key: torch.tensor(item.stored()) for item in items}
        mean = torch.cat(list(matrices.values())).mean(0)
        result |= {key: matrix - mean for key, matrix in matrices.items()}
    return result


def padded(matrices: Iterable[torch.Tensor]) -> tuple[torch.Tensor, torch.Tensor]:
    """All frames with the edges repeated, and the places of the real ones."""
    reach = int(CONTEXT[-1])
    steps = [(matrix, torch.arange(-reach, len(matrix) + reach)) for matrix in matrices]
    frames = torch.cat([matrix[frames.clamp(0, len(matrix) - 1)] for matrix, frames in steps])
    return frames, torch.cat([(frames >= 0) & (frames < len(matrix)) for matrix, frames in steps]).nonzero()[:, 0]


def layers(dim: int, pdfs: int) -> torch.nn.Sequential:
    sizes, stack = (dim * len(CONTEXT), *HIDDEN), []
    for before, after in zip(sizes, HIDDEN, strict=False):
        stack += [torch.nn.Linear(before, after), torch.nn.ReLU()]
    return torch.nn.Sequential(torch.nn.Flatten(), *stack, torch.nn.Linear(HIDDEN[-1], pdfs))


def train(model_dir: Path, data: Path, out: Path) -> None:
    torch.manual_seed(0)
    model, features = kaldi_jud.load_model(model_dir, data / "conf/mfcc.conf"), normalised(data, data)
    alignments = Table(alignment_table(str(model_dir)), read_alignment)
    keys = [key for key in features if key in alignments.entries]
    frames, places = padded(features[key] for key in keys)
    pdfs = torch.tensor(np.concatenate([model.transitions.pdfs[alignments.find(key)] for key in keys])).long()
    scale, network = frames.std(0), layers(frames.shape[1], model.acoustic.num_pdfs)
    optimiser = torch.optim.AdamW(network.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, EPOCHS * -(-len(places) // BATCH), pct_start=0.1)
    for epoch in range(EPOCHS):
        losses = []
        for batch in torch.randperm(len(places)).split(BATCH):
            with torch.autocast("cpu", enabled=torch.cpu._is_avx512_bf16_supported()):
                outputs = network(frames[places[batch, None] + CONTEXT] / scale)
            loss = torch.nn.functional.cross_entropy(outputs.float(), pdfs[batch])
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
            losses.append(loss.item())
        print(f"epoch {epoch + 1}: cross-entropy {np.mean(losses):.3f}", flush=True)
    priors = (torch.bincount(pdfs, minlength=model.acoustic.num_pdfs) + 1.0).log().log_softmax(0)
    torch.save({"weights": network.state_dict(), "scale": scale, "priors": priors}, out)


@torch.no_grad()
def decode(model_dir: Path, data: Path, file: Path, *tables: str) -> None:
    graph = kaldi_jud.load_graph(model_dir / "graph", kaldi_jud.load_model(model_dir, data / "conf/mfcc.conf"))
    saved, references = torch.load(file), read_transcripts(data / "text")
    network = layers(len(saved["scale"]), len(saved["priors"]))
    network.load_state_dict(saved["weights"])

    def posteriors(matrix: torch.Tensor) -> torch.Tensor:
        frames, places = padded([matrix])
        return network(frames[places[:, None] + CONTEXT] / saved["scale"]).log_softmax(1)

    print("| features | A | B | C | D | all |")
    for table in tables:
        copies, found = [normalised(name, data) for name in table.split("+")], {}
        for key in copies[0]:
            scores = torch.stack([posteriors(copy[key]) for copy in copies]).logsumexp(0) - saved["priors"]
            found[key] = graph.search([scores], SEARCH).words
        print(f"| {table} | {by_set(references, found)} |", flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    {"train": train, "decode": decode}[sys.argv[1]](*map(Path, sys.argv[2:5]), *sys.argv[5:])
