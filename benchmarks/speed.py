"""Times `kaldi-jud decode` or `align` back to back with its peers, and with an earlier checkout of this package.

    python benchmarks/speed.py [--align LANG] [--baseline CHECKOUT] [--also OPTIONS]... DATA MODEL...

To decode, each model directory needs a graph/. Kaldi is timed if its programs are on PATH and KALDI_ROOT is set.
To align, LANG may be a dictionary, or `english` with the model `english`, and DATA a folder of recordings. If the model
is a zip and `mfa` is on PATH, the Montreal Forced Aligner is timed on a data directory's audio.
"""

import argparse
import json
import os
import shlex
import shutil
import tempfile
from operator import attrgetter
from pathlib import Path

from measure import PROGRAM, Usage, measure
from stock import Stock, has_kaldi

from kaldi_jud.formats.text import read_lines, read_map


def command(arguments: argparse.Namespace, model: Path, data: Path, out: Path) -> str:
    if arguments.align:
        lang = [] if arguments.align == Path("english") else [arguments.align]
        return shlex.join(map(str, ["align", "--model", model, *lang, data, out]))
    return shlex.join(map(str, ["decode", "--acwt", arguments.acwt, "--model", model, model / "graph", data, out]))


def first_utterances(data: Path, out: Path, count: int) -> Path:
    out.mkdir(parents=True)
    for path in data.iterdir():
        if path.name in ("feats.scp", "wav.scp"):
            (out / path.name).write_text("".join(f"{line}\n" for _, line in list(read_lines(path))[:count]))
        elif path.name != "spk2utt":
            (out / path.name).symlink_to(path.resolve())
    return out


def mfa_command(program: Path, model: Path, dictionary: Path, data: Path, work: Path) -> str:
    """With one job and no more processes, which is its cheapest way."""
    speakers, audio = read_map(data / "utt2spk"), read_map(data / "wav.scp")
    for key, text in read_map(data / "text").items():
        (folder := work / "corpus" / speakers[key]).mkdir(parents=True, exist_ok=True)
        shutil.copyfile(audio[key], folder / f"{key}.wav")
        (folder / f"{key}.lab").write_text(text)
    setting = ["env", f"PATH={program.parent}:{os.environ['PATH']}", f"MFA_ROOT_DIR={work / 'root'}", program, "align"]
    options = ["--clean", "--overwrite", "-j", 1, "--no_use_mp"]
    return shlex.join(map(str, [*setting, *options, work / "corpus", dictionary, model, work / "mfa"]))


def show(name: str, usage: Usage, peers: dict[str, Usage], out: Path | None) -> None:
    cells = [f"{usage.cpu / peer.cpu:.2f} x {whose}" for whose, peer in peers.items()]
    if out is not None and (out / "wer.json").exists():
        cells.append(f"WER {json.loads((out / 'wer.json').read_text())['wer']:.2f}")
    print(f"  {name:32}{usage.cpu:8.2f} s CPU{usage.megabytes:6.0f} MB  {', '.join(cells)}", flush=True)


def run_model(arguments: argparse.Namespace, model: Path, work: Path) -> None:
    peers, programs = dict[str, Usage](), {"ours": PROGRAM}
    if arguments.baseline:
        # -P keeps the package in the current directory from hiding that one.
        program = PROGRAM.replace(" -m ", " -P -m ")
        programs = {"baseline": f"PYTHONPATH={shlex.quote(str(arguments.baseline.resolve()))} {program}", **programs}
    few = first_utterances(arguments.data, work / "few", 12)
    for name, program in programs.items():  # compiles the kernels and fills the cache, which happens once
        measure(f"{program} {command(arguments, model, few, work / f'warm-{name}')}")
    lines, rivals = dict[str, str](), {"baseline": "baseline"}
    if model.suffix == ".zip" and (mfa := shutil.which("mfa")):
        lines["mfa align"] = mfa_command(Path(mfa), model, arguments.align, arguments.data, work)
        rivals["mfa align"] = "MFA"
        measure(lines["mfa align"])
    elif has_kaldi() and model.is_dir() and (not arguments.align or arguments.align.is_dir()):
        stock = Stock(model, arguments.data, work)
        name, line = stock.align(arguments.align) if arguments.align else stock.decode(arguments.acwt)
        lines[name], rivals[name] = line, "Kaldi"
    runs = [*((name, program, "") for name, program in programs.items())]
    runs += [(f"ours {options}", PROGRAM, options) for options in arguments.also]
    outs = {name: work / f"out{number}" for number, (name, _, _) in enumerate(runs)}
    for name, program, options in runs:
        lines[name] = f"{program} {command(arguments, model, arguments.data, outs[name])} {options}"
    usages = {name: list[Usage]() for name in lines}
    for _turn in range(arguments.repeat):  # so that a change in the machine's load falls on them all
        for name, line in lines.items():
            if name in outs:
                shutil.rmtree(outs[name], ignore_errors=True)  # or the run would find its work done
            usages[name].append(measure(line))
    for name in lines:
        show(name, usage := min(usages[name], key=attrgetter("cpu")), peers, outs.get(name))
        if name in rivals:
            peers[rivals[name]] = usage


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("models", type=Path, nargs="+")
    parser.add_argument("--align", type=Path, metavar="LANG", help="align with this lang directory, and do not decode")
    parser.add_argument("--baseline", type=Path, metavar="CHECKOUT")
    parser.add_argument("--also", action="append", default=[], metavar="OPTIONS", help="such as --also=--lattices")
    parser.add_argument("--acwt", type=float, default=0.0833)
    parser.add_argument("--repeat", type=int, default=1, help="take the least of so many runs of each program")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the outputs in this new folder")
    arguments = parser.parse_args()
    for model in arguments.models:
        print(model, flush=True)
        with tempfile.TemporaryDirectory() as temporary:
            work = (arguments.keep or Path(temporary)).resolve() / model.name
            work.mkdir(parents=True)
            run_model(arguments, model, work)


if __name__ == "__main__":
    main()
