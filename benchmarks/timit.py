"""Word and phone times against those that people marked: timit.py SHARED OUT [ROW...]. It can resume.

The rows are ours with `tri3`, ours with the `english` model, `pocketsphinx`, and `kaldi`'s align_fmllr.sh with tri3,
which needs KALDI_ROOT and its programs. `gaps` is `long` with every fourth sentence left out of the transcript.
`guessed` is `clean` with a tenth of the words taken out of a dictionary of 5,000.
"""

import runpy
import shutil
import sys
import time
from collections import defaultdict
from pathlib import Path

import kaldialign
import numpy as np
import soundfile
from measure import measure, run
from stock import Stock, has_kaldi, make_features

from kaldi_jud.formats.text import read_map

CONDITIONS = ("clean", "noise", "room", "both", "long")
# TIMIT's phones that the dictionary has under another name. A closure counts as the start of its stop.
FOLDED = {"ax": "ah", "ax-h": "ah", "axr": "er", "ix": "ih", "ux": "uw", "hv": "hh", "nx": "n", "dx": "t"}
FOLDED |= {"el": "l", "em": "m", "en": "n", "eng": "ng"}
PAUSES = ("h#", "pau", "epi", "q", "sil")
Times = dict[str, list[tuple[str, float, float]]]


def folded(phones: list[tuple[str, float, float]]) -> list[tuple[str, float, float]]:
    joined: list[tuple[str, float, float]] = []
    for name, start, end in ((label.rstrip("012"), *times) for label, *times in phones):
        if joined and joined[-1][0] in (f"{name}cl", {"ch": "tcl", "jh": "dcl"}.get(name)):
            start = joined.pop()[1]
        joined.append((name, start, end))
    return [(FOLDED.get(name, name.removesuffix("cl")), *times) for name, *times in joined if name not in PAUSES]


def phone_error(truth: Times, found: Times) -> float:
    """In ms, over the starts and ends of the phones that both have, when paired by edit distance."""
    errors = []
    for key in truth.keys() & found.keys():
        theirs, ours = folded(truth[key]), folded(found[key])
        rest = iter(theirs), iter(ours)
        for pair in kaldialign.align(*([entry[0] for entry in side] for side in (theirs, ours)), "*"):
            a, b = (next(side) if name != "*" else None for name, side in zip(pair, rest, strict=True))
            errors += [abs(a[1] - b[1]), abs(a[2] - b[2])] if a and b and a[0] == b[0] else []
    return 1000 * float(np.mean(errors))


def pocketsphinx(data: Path, out: Path) -> float:
    from pocketsphinx import Decoder

    started, texts, lines = time.process_time(), read_map(data / "text"), defaultdict(list)
    decoder = Decoder(lm=None, bestpath=False, loglevel="FATAL")
    for key, path in read_map(data / "wav.scp").items():
        samples = soundfile.read(path, dtype="int16")[0].tobytes()
        try:
            decoder.set_align_text(texts[key])
            for level in ("words", "phones"):
                decoder.start_utt()
                decoder.process_raw(samples, full_utt=True)
                decoder.end_utt()
                decoder.set_alignment() if level == "words" else None
        except RuntimeError:
            continue
        for word in (word for word in decoder.get_alignment() if word.name[0] not in "<["):
            entries = [("ctm", word.name.split("(")[0], word.start, word.duration)]
            for name, label, start, frames in entries + [("phones.ctm", p.name, p.start, p.duration) for p in word]:
                lines[name].append(f"{key} 1 {start / 100} {frames / 100} {label}\n")
    out.mkdir(parents=True, exist_ok=True)
    for name, listed in lines.items():
        (out / name).write_text("".join(listed))
    return time.process_time() - started


class Benchmark:
    def __init__(self, shared: Path, out: Path) -> None:
        self.timit, self.libri5k, self.out = shared / "timit", shared / "libri5k", out
        self.model, self.options = self.libri5k / "exp/tri3", self.libri5k / "data/dev/conf/mfcc.conf"
        self.tools = runpy.run_path(str(self.timit / "conditions.py"))
        if not (out / "long").exists():
            self.tools["make"](self.timit, out)

    def kaldi(self, data: Path, out: Path) -> float:
        shutil.rmtree(out, ignore_errors=True)
        seconds = make_features(data, self.options, out / "features")
        stock = Stock(self.model, out / "features", out)
        seconds += measure(stock.align(stock.make_lang(self.timit / "lexicon.txt"))[1]).cpu
        stock.write_times()
        return seconds

    def aligned(self, row: str, condition: str, dictionary: Path | None = None) -> Path:
        data, folder = self.out / condition, self.out / f"{row}_{condition}"
        if not (folder / "seconds").exists():
            model = ["--model", self.model, "--mfcc-config", self.options]
            arguments = [] if row == "english" else [*model, dictionary or self.timit / "lexicon.txt"]
            others = {"pocketsphinx": pocketsphinx, "kaldi": self.kaldi}
            seconds = others[row](data, folder) if row in others else run("align", *arguments, data, folder)
            (folder / "seconds").write_text(f"{seconds:.0f}")
        return folder

    def words(self, condition: str, folder: Path) -> str:
        errors = self.tools["errors"](self.out / condition, folder / "ctm")
        return f"{errors['mean']}" + f" ({errors['failed']} failed)" * bool(errors["failed"])

    def row(self, name: str) -> str:
        read, folders = self.tools["read_ctm"], {condition: self.aligned(name, condition) for condition in CONDITIONS}
        truth, cells = read(self.timit / "phones.ctm"), [self.words(*pair) for pair in folders.items()]
        cells += [
            f"{phone_error(truth, read(folders[condition] / 'phones.ctm')):.1f}" for condition in ("clean", "both")
        ]
        seconds = sum(int((path / "seconds").read_text()) for path in folders.values())
        return f"| {name} | {' | '.join(cells)} | {seconds} |"

    def gaps(self) -> str:
        read, recordings = self.tools["read_ctm"], {}
        sentences = read(self.timit / "words.ctm")
        for number, (key, words) in enumerate(read(self.out / "long/people.ctm").items()):
            lengths = [
                len(sentence) for name, sentence in sorted(sentences.items()) if name.split("-")[0] == key.split("-")[0]
            ]
            is_kept = (np.repeat(range(len(lengths)), lengths) + number) % 4 > 0
            samples = soundfile.read(self.out / f"long/wav/{key}.wav")[0]
            recordings[key] = samples, [word for word, keep in zip(words, is_kept, strict=True) if keep]
        if not (self.out / "gaps").exists():
            self.tools["write"](self.out / "gaps", recordings)
        return f"With a quarter of the sentences left out: {self.words('gaps', self.aligned('tri3', 'gaps'))} ms"

    def guessed(self) -> str:
        entries = defaultdict(set)
        for path in (self.libri5k / "lexicon.txt", self.timit / "lexicon.txt"):
            for word, *phones in map(str.split, path.read_text().splitlines()):
                entries[word.lower()].add(tuple(phones))
        removed, folders = set(sorted(entries)[::10]), {}
        for name, left_out in (("whole", set()), ("guessed", removed)):
            lines = (
                f"{word} {' '.join(way)}\n"
                for word in sorted(entries.keys() - left_out)
                for way in sorted(entries[word])
            )
            (self.out / f"{name}.txt").write_text("".join(lines))
            folders[name] = self.aligned(name, "clean", self.out / f"{name}.txt")
        words, phones = (self.tools["read_ctm"](folders["guessed"] / name) for name in ("ctm", "phones.ctm"))
        counts = []
        for key, word, start, end in ((name, *timed) for name in words for timed in words[name] if timed[0] in removed):
            said = [name.upper() for name, first, last in phones[key] if start < (first + last) / 2 < end]
            counts.append(min((kaldialign.edit_distance(way, said)["total"], len(way)) for way in entries[word]))
        wrong, total = np.sum(counts, 0)
        errors = [self.words("clean", folder) for folder in folders.values()]
        return (
            f"With {len(removed)} of {len(entries)} words removed, {wrong} of the {total} phones of {len(counts)} "
            f"guessed words are wrong, and the word times go from {errors[0]} to {errors[1]} ms"
        )


def main(shared: str, out: str, *rows: str) -> None:
    benchmark = Benchmark(Path(shared), Path(out))
    print(f"| aligner | {' | '.join(CONDITIONS)} | phones, clean | phones, both | CPU s |")
    for row in rows or ("tri3", "english", "pocketsphinx", *["kaldi"] * has_kaldi(), "gaps", "guessed"):
        print(getattr(benchmark, row)() if row in ("gaps", "guessed") else benchmark.row(row), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
