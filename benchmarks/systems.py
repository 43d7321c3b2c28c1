"""Each kind of model and a few settings on AN4: systems.py AN4 OUT. A second run continues the first.

The set is every third speaker of test, where a speaker is one person in one condition.
"""

import sys
from pathlib import Path

from derive_data import save
from measure import run
from scores import by_set

from kaldi_jud.corpus.sources import read_corpus
from kaldi_jud.formats.text import read_transcripts

NONE = "--method none"
ROWS = [
    *(("tri1", options) for options in (NONE, "", "--config fast")),
    *(("tri1", f"--method vts --classes {classes}") for classes in (1, 16, 256, "all")),
    *((model, options) for model in ("tri1_cmn", "tri2_lda", "sgmm2") for options in (NONE, "")),
    *(("sgmm2", f"--config {preset}") for preset in ("fast", "best")),
    ("sgmm2_spk", ""),
    *((model, options) for model in ("tri1_multi", "sgmm2_multi") for options in (NONE, "")),
]


def row(model: Path, options: str, data: Path, out: Path) -> str:
    folder = out / "_".join([model.name, data.name, *options.replace("-", "").split()])
    if not (folder / "row").exists():
        seconds = run("decode", "--model", model, *options.split(), model / "graph", data, folder)
        cells = by_set(read_transcripts(data / "text"), read_transcripts(folder / "hyp.txt"))
        (folder / "row").write_text(f"| {model.name} | {data.name} | {options} | {cells} | {seconds:.0f} |")
    return (folder / "row").read_text()


def main(an4: Path, out: Path) -> None:
    source, data, enhanced = an4 / "data/test", out / "third", out / "enhanced"
    corpus, words = read_corpus(source), read_transcripts(source / "text")
    if not (data / "feats.scp").exists():
        groups = list(corpus.groups("speaker").values())[::3]
        save(data, source, {item.key: item.stored() for items in groups for item in items}, words)
    for model, options in ROWS:
        print(row(an4 / "exp" / model, options, data, out), flush=True)
    if not (enhanced / "feats.scp").exists():
        run("train-ubm", "--iterations", 5, an4 / "data/train", out / "ubm")
        run("enhance", out / "ubm", data, f"ark:{out / 'enhanced.ark'}")
        save(
            enhanced,
            source,
            {item.key: item.stored() for item in read_corpus(f"ark:{out / 'enhanced.ark'}").items.values()},
            words,
        )
    print(row(an4 / "exp/tri1", NONE, enhanced, out))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
