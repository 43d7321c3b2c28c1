"""How often stock Kaldi finds the same words from an exported model as from our log-likelihoods.

agreement.py DATA_DIR MODEL_DIR, with Kaldi on PATH. Each utterance has its own noise model.
"""

import shlex
import sys
import tempfile
from pathlib import Path

from measure import PROGRAM, measure

from kaldi_jud import Config
from kaldi_jud.formats.text import read_map
from kaldi_jud.output.tables import write_model
from kaldi_jud.run.inputs import Inputs, open_runner
from kaldi_jud.run.plan.request import Goal
from kaldi_jud.run.runner import Runner

SEARCH = "--beam=13 --lattice-beam=1 --acoustic-scale=0.1 --allow-partial=true"


def main(data: Path, model: Path, work: Path) -> None:
    feats, graph, source, conf = (
        shlex.quote(str(path)) for path in (f"scp:{data}/feats.scp", model / "graph", model, data / "conf/mfcc.conf")
    )
    noise, words = f"ark:{work}/noise", "ark:/dev/null ark,t:-"
    measure(f"{PROGRAM} est-noise --graph {graph} {source} {feats} {noise}")
    likes = f"{PROGRAM} compute-likes --noise {noise} {source} {feats} ark:-"
    expected = measure(
        f"{likes} | latgen-faster-mapped {SEARCH} {source}/final.mdl {graph}/HCLG.fst ark:- {words}"
    ).output
    tables = open_runner(Inputs(model, data / "conf/mfcc.conf", noise=noise), Config(), Goal.MODEL, None, Runner)
    if tables.runner.model.acoustic.has_subspace:
        found = ""
        for key, place in read_map(data / "feats.scp").items():
            write_model(tables, key, work / "mdl", binary=True)
            (work / "scp").write_text(f"{key} {place}\n")
            found += measure(
                f"add-deltas scp:{work}/scp ark:{work}/feats && "
                f"sgmm2-gselect --diag-gmm-nbest=9999 {work}/mdl ark:{work}/feats ark:{work}/g && "
                f"sgmm2-latgen-faster {SEARCH} --gselect=ark:{work}/g {work}/mdl {graph}/HCLG.fst "
                f"ark:{work}/feats {words}"
            ).output
    else:
        measure(f"{PROGRAM} compensate-model --mfcc-config {conf} {source} {noise} ark,scp:{work}/gmms,{work}/scp")
        decoder = f"gmm-latgen-map {SEARCH} {source}/final.mdl scp:{work}/scp {graph}/HCLG.fst ark:- {words}"
        found = measure(f"add-deltas {feats} ark:- | {decoder}").output
    print(f"{model}: {len(set(found.splitlines()) & set(expected.splitlines()))} of {len(expected.splitlines())} agree")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(sys.argv[2]), Path(folder))
