"""Times `kaldi-jud decode --nj 1` against stock Kaldi's uncompensated pass, in one run.

    python benchmarks/speed.py DATA_DIR MODEL_DIR...

Each model directory needs a graph/ and no mean normalisation. Without Kaldi on PATH, only our side is timed.
"""

import argparse
import json
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from measure import PROGRAM, Usage, measure

from kaldi_jud.demo import DATA

SEARCH = "--beam=13 --max-active=7000 --lattice-beam=6 --allow-partial=true"
PARTS = ("lattices", "best", "scaling")
KALDI = (
    "add-deltas",
    "gmm-latgen-faster",
    "sgmm2-copy",
    "sgmm2-gselect",
    "sgmm2-latgen-faster",
)


def kaldi_command(model: Path, script: Path, work: Path, acwt: float) -> str:
    """`prepare_model` has put the model in `work`."""
    feats = shlex.quote(f"ark:add-deltas {shlex.quote(f'scp:{script}')} ark:- |")
    mdl, graph, chosen = (
        shlex.quote(str(path)) for path in (work / "final.mdl", model / "graph/HCLG.fst", work / script.name)
    )
    if b"<SGMM>" not in (work / "final.mdl").read_bytes():
        return f"gmm-latgen-faster {SEARCH} --acoustic-scale={acwt} {mdl} {graph} {feats} ark:/dev/null"
    return (
        f"sgmm2-gselect {mdl} {feats} ark:{chosen}.gselect && "
        f"sgmm2-latgen-faster {SEARCH} --acoustic-scale={acwt} --gselect=ark:{chosen}.gselect "
        f"{mdl} {graph} {feats} ark:/dev/null"
    )


def prepare_model(model: Path, work: Path) -> None:
    """An SGMM stored without its normalisers gets them now, so that Kaldi is not timed computing them."""
    if b"<SGMM>" in (model / "final.mdl").read_bytes():
        measure(shlex.join(["sgmm2-copy", str(model / "final.mdl"), str(work / "final.mdl")]))
    else:
        shutil.copyfile(model / "final.mdl", work / "final.mdl")


def show(name: str, usage: Usage, peer: Usage | None = None) -> None:
    ratio = f"{usage.cpu / peer.cpu:5.2f} x Kaldi" if peer else ""
    print(f"  {name:44}{usage.cpu:7.1f} s CPU{usage.megabytes:7.0f} MB  {ratio}", flush=True)


def run_model(model: Path, data: Path, work: Path, parts: list[str], acwt: float) -> None:
    print(model)
    decode = shlex.join(map(str, ["decode", "--acwt", acwt, "--model", model, model / "graph", data, work / "decode"]))
    has_kaldi = all(map(shutil.which, KALDI))
    peer = None
    if has_kaldi:
        prepare_model(model, work)
        peer = measure(kaldi_command(model, data / "feats.scp", work, acwt))
        show("Kaldi, uncompensated, with lattices", peer)
    # The stage timers add about a thousand clock readings a second.
    timed = shlex.join([sys.executable, str(Path(__file__).with_name("stages.py")), str(work / "stages.json")])
    ours = measure(f"{timed} {decode} --nj 1")
    show("kaldi-jud decode, one-best", ours, peer)
    stages = json.loads((work / "stages.json").read_text())
    seconds = {"start-up and I/O": ours.cpu - sum(stages["seconds"].values()), **stages["seconds"]}
    print("    " + ", ".join(f"{name} {100 * value / ours.cpu:.0f}%" for name, value in seconds.items()))
    print(
        f"    scoring kernel: {stages['kernel']:.0f} GFLOP/s, "
        f"{100 * stages['kernel'] / gemm_peak():.0f}% of the GEMM peak"
    )
    if "lattices" in parts:
        show("kaldi-jud decode --lattices", measure(f"{PROGRAM} {decode} --lattices=true"), peer)
    if "best" in parts:
        show("kaldi-jud decode --config best", measure(f"{PROGRAM} {decode} --config best"), peer)
    if "scaling" in parts:
        print(f"  speed-up from --nj 2: {ours.wall / measure(f'{PROGRAM} {decode} --nj 2').wall:.2f}")
    if peer and "scaling" in parts:
        lines = (data / "feats.scp").read_text().splitlines(keepends=True)
        for job in (0, 1):
            (work / f"{job}.scp").write_text("".join(lines[job::2]))
        first, second = (kaldi_command(model, work / f"{job}.scp", work, acwt) for job in (0, 1))
        print(f"  speed-up from two Kaldi jobs: {peer.wall / measure(f'({first}) & ({second}) && wait $!').wall:.2f}")


def gemm_peak() -> float:
    """GFLOP/s of large float32 products on one core, by the faster of numpy and torch."""
    code = (
        "import timeit, torch; a = torch.rand(1536, 1536); b = a.clone(); "
        "print(max(2e-9 * 1536**3 / min(timeit.repeat(lambda: x @ y, number=1, repeat=5)) "
        "for x, y in ((a, b), (a.numpy(), b.numpy()))))"
    )
    return float(measure(shlex.join([sys.executable, "-c", code])).output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("models", type=Path, nargs="+")
    parser.add_argument("--skip", action="append", choices=PARTS, default=[])
    parser.add_argument("--acwt", type=float, default=0.1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:  # compiles the kernels, which happens once for an installation
        measure(shlex.join([sys.executable, "-m", "kaldi_jud", "demo", work]))
        measure(
            f"{PROGRAM} decode --lattices=true " + shlex.join([str(DATA / "gmm/graph"), f"{work}/clean", f"{work}/out"])
        )
    print(f"kaldi-jud --help: {measure(f'{PROGRAM} --help').wall:.2f} s")
    for model in arguments.models:
        with tempfile.TemporaryDirectory() as work:
            parts = [part for part in PARTS if part not in arguments.skip]
            run_model(model, arguments.data, Path(work), parts, arguments.acwt)


if __name__ == "__main__":
    main()
