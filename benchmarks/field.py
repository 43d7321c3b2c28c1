"""Phone times in field recordings of 14 languages, against those that people corrected: field.py SHARED OUT.

Each language is aligned with its dictionary in the IPA: by the English model, and by one trained on its own words.
"""

import runpy
import sys
from pathlib import Path

from measure import run


def main(shared: str, out: str) -> None:
    field, errors = Path(shared, "real/field"), runpy.run_path(f"{shared}/real/score.py")["errors"]
    for language in sorted(field.iterdir()):
        inputs, folder = (language / "words.dict", language / "audio"), Path(out, language.name)
        run("align", *inputs, folder / "english")
        run("train", *inputs, folder / "model")
        run("align", "--model", folder / "model", *inputs, folder / "trained")
    rows = {name: f"{out}/{{}}/{name}/phones.ctm" for name in ("english", "trained")} | {"mfa": f"{field}/{{}}/mfa.ctm"}
    print("| model | mean error, ms | within 20 ms, % | words with other phones |")
    for name, pattern in rows.items():
        found = errors(field, pattern)
        print(f"| {name} | {found['mean']} | {found['within 20']} | {found['failed']} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
