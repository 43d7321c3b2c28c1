"""Word times with each pass of the default alignment left out: passes.py SHARED OUT. It uses the English model."""

import runpy
import sys
from collections import Counter
from pathlib import Path
from unittest.mock import patch

from kaldi_jud.cli.main import run
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.plan import plan
from kaldi_jud.run.plan.schedule import Schedule, make_schedule

CONDITIONS = ("clean", "noise", "room", "both", "long")
LEFT_OUT = {  # the kind of pass, and which of that kind
    "nothing": ("", 0),
    "taking out the echo": ("Dereverberate", 1),
    "cutting into stretches": ("Cut", 1),
    "the first re-estimation of the noise": ("UpdateNoise", 1),
    "finding the room": ("FindRoom", 1),
    "fMLLR": ("Fmllr", 1),
    "the second re-estimation of the noise": ("UpdateNoise", 2),
    "CMLLR": ("Cmllr", 1),
    "CMLLR again in a room": ("Cmllr", 2),
}


def align_without(left_out: tuple[str, int], data: Path, out: Path) -> None:
    def schedule(*given: object) -> Schedule:
        seen = Counter[str]()

        def stays(step: Pass) -> bool:
            seen[kind := type(step).__name__] += 1
            return (kind, seen[kind]) != left_out

        return Schedule(*(tuple(filter(stays, part)) for part in make_schedule(*given)))

    with patch.object(plan, "make_schedule", schedule):
        if run(["align", str(data), str(out)]):
            raise SystemExit(f"{data} failed without {left_out[0]}")


def main(shared: str, out: str) -> None:
    tools, copies = runpy.run_path(f"{shared}/timit/conditions.py"), Path(out, "copies")
    if not copies.exists():
        tools["make"](Path(shared, "timit"), copies)
    print(f"| left out | {' | '.join(CONDITIONS)} |")
    for number, (name, left_out) in enumerate(LEFT_OUT.items()):
        cells = []
        for condition in CONDITIONS:
            align_without(left_out, copies / condition, folder := Path(out, f"{number}_{condition}"))
            errors = tools["errors"](copies / condition, folder / "ctm")
            cells.append(f"{errors['mean']}" + f" ({errors['failed']} failed)" * bool(errors["failed"]))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
