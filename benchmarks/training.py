"""Word times of models that we and the Montreal Forced Aligner train on the same speech. It can resume.

training.py SHARED OUT [--librispeech DIR] [CORPUS...] [SYSTEM...]

The corpora are TIMIT's five conditions, each scored on itself, and an hour of LibriSpeech, `libri_clean` and
`libri_noise`, scored on TIMIT's `clean` and `noise`. The systems are `mfa`, `mfa+ours` (its model in our aligner),
`none` and `english` (what our training starts from), and `untrained` (the English model as shipped).
The program `mfa` is on PATH, or MFA names it. CPU time counts child processes, and memory is the largest one's.
To measure again, delete a file in OUT/results.
"""

import argparse
import json
import os
import runpy
import shlex
import shutil
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from measure import PROGRAM, measure

from kaldi_jud.english import dictionary
from kaldi_jud.formats.text import read_map
from kaldi_jud.formats.textgrid import read_textgrid

CONDITIONS, LIBRI = ("clean", "noise", "room", "both", "long"), ("libri_clean", "libri_noise")
SYSTEMS = ("mfa", "mfa+ours", "none", "english", "untrained")
RATE, SECONDS = 16000, 3600
Recordings = Iterator[tuple[str, np.ndarray, str]]
Result = dict[str, Any]


def timed(command: str) -> Result:
    try:
        usage = measure(command)
    except SystemExit as stop:
        return {"error": str(stop)}
    return {"cpu": usage.cpu, "wall": usage.wall, "megabytes": usage.megabytes}


def ours(*arguments: object) -> Result:
    return timed(f"{PROGRAM} {shlex.join(map(str, arguments))}")


def write_ctm(folder: Path) -> None:
    lines = (
        f"{path.stem} 1 {start:.4f} {end - start:.4f} {word}\n"
        for path in sorted(folder.rglob("*.TextGrid"))
        for tier in read_textgrid(path)
        if tier.name.endswith("words")
        for word, start, end in tier.labelled
    )
    (folder / "ctm").write_text("".join(lines))


def cost(result: Result) -> str:
    return f"{result['cpu']:.0f} s, {result['megabytes']:.0f} MB" if "cpu" in result else ""


class Benchmark:
    def __init__(self, shared: Path, out: Path, librispeech: Path | None) -> None:
        self.shared, self.out, self.librispeech = shared, out, librispeech
        self.tools = runpy.run_path(str(shared / "timit/conditions.py"))
        if not (out / "timit/long/people.ctm").exists():
            shutil.rmtree(out / "timit", ignore_errors=True)
            self.tools["make"](shared / "timit", out / "timit")
        for name in ("corpora", "models", "aligned", "results"):
            (out / name).mkdir(exist_ok=True)

    @cached_property
    def pronunciations(self) -> dict[str, set[str]]:
        entries = defaultdict(set)
        for path in (dictionary(), self.shared / "timit/lexicon.txt"):
            for word, *phones in (line.split("#")[0].split() for line in path.read_text().splitlines()):
                entries[word.split("(")[0].lower()].add(" ".join(phone.rstrip("012") for phone in phones))
        return dict(entries)

    def timit(self, condition: str) -> Recordings:
        data = self.out / "timit" / condition
        for key, text in read_map(data / "text").items():
            yield key, soundfile.read(data / f"wav/{key}.wav")[0], text

    def hour(self) -> Recordings:
        """The speakers take turns, with the utterances that the dictionary covers."""
        if not self.librispeech:
            raise SystemExit("The LibriSpeech corpora need --librispeech")
        speakers, left = defaultdict(dict), SECONDS * RATE
        for path in sorted(self.librispeech.rglob("*.trans.txt")):
            for key, text in read_map(path).items():
                audio = path.with_name(f"{key}.flac")
                if audio.exists() and self.pronunciations.keys() >= set(text.lower().split()):
                    speakers[key.split("-")[0]][key] = audio, text.lower()
        turns = ((turn, key, *said[key]) for said in speakers.values() for turn, key in enumerate(sorted(said)))
        for _, key, audio, text in sorted(turns):
            yield key, (samples := soundfile.read(audio)[0]), text
            if (left := left - len(samples)) < 0:
                return
        raise SystemExit(f"{self.librispeech} is {left / RATE:.0f} s short of an hour that the dictionary covers")

    def noisy_hour(self) -> Recordings:
        """Each utterance has its own stretch of a noise, at 5 to 15 dB."""
        rng = np.random.default_rng(0)
        noises = [soundfile.read(path)[0] for path in sorted(self.shared.glob("an4/noise/*.flac"))]
        for key, samples, text in self.hour():
            drawn = noises[rng.integers(len(noises))]
            noise = drawn.take(rng.integers(len(drawn)) + np.arange(len(samples)), mode="wrap")
            mixed = samples + noise * samples.std() / noise.std() / 10 ** (rng.uniform(5, 15) / 20)
            yield key, mixed / max(1, np.abs(mixed).max()), text

    def corpus(self, name: str) -> tuple[Path, Path]:
        """Its dictionary, and its folder of speaker folders."""
        lexicon, folder = self.out / f"corpora/{name}.dict", self.out / "corpora" / name
        if not lexicon.exists():
            shutil.rmtree(folder, ignore_errors=True)
            words = set(" ".join(read_map(self.out / "timit/clean/text").values()).split())
            hours = {"libri_clean": self.hour, "libri_noise": self.noisy_hour}
            for key, samples, text in hours[name]() if name in hours else self.timit(name):
                (speaker := folder / key.split("-")[0]).mkdir(parents=True, exist_ok=True)
                soundfile.write(speaker / f"{key}.wav", samples, RATE, "PCM_16")
                (speaker / f"{key}.lab").write_text(f"{text}\n")
                words.update(text.split())
            lines = (f"{word}\t{way}\n" for word in sorted(words) for way in sorted(self.pronunciations[word]))
            lexicon.write_text("".join(lines))
        return lexicon, folder

    def mfa(self, *arguments: object) -> Result:
        if not (program := shutil.which(os.environ.get("MFA", "mfa"))):
            raise SystemExit("Put mfa on PATH, or name the program in MFA")
        path = f"PATH={Path(program).absolute().parent}{os.pathsep}{os.environ['PATH']}"
        words = ["env", path, f"MFA_ROOT_DIR={self.out / 'mfa'}", program, *arguments, "--clean", "--num_jobs", 1]
        return timed(shlex.join(map(str, words)))

    def model(self, system: str, corpus: str) -> Path:
        return self.out / "models" / (f"mfa_{corpus}.zip" if system.startswith("mfa") else f"{system}_{corpus}")

    def train(self, system: str, corpus: str) -> Result:
        (lexicon, folder), model = self.corpus(corpus), self.model(system, corpus)
        if system == "mfa":
            model.unlink(missing_ok=True)
            return self.mfa("train", folder, lexicon, model)
        shutil.rmtree(model, ignore_errors=True)
        return ours("train", *["--from", "none"] * (system == "none"), lexicon, folder, model)

    def align(self, system: str, corpus: str, condition: str) -> Result:
        lexicon, folder, model = self.corpus(corpus)[0], self.corpus(condition)[1], self.model(system, corpus)
        shutil.rmtree(out := self.out / f"aligned/{system}_{corpus}_{condition}", ignore_errors=True)
        if system == "mfa":
            result = self.mfa("align", folder, lexicon, model, out)
        else:
            result = ours("align", *["--model", model] * (system != "untrained"), lexicon, folder, out)
        if "error" in result:
            return result
        if system == "mfa":
            write_ctm(out)
        else:  # our keys start with the speaker's folder
            lines = (out / "ctm").read_text().splitlines(keepends=True)
            (out / "ctm").write_text("".join(line.partition("-")[2] for line in lines))
        return result | self.tools["errors"](self.out / "timit" / condition, out / "ctm")

    def kept(self, step: str, *arguments: str) -> Result:
        """A failure is kept too, with the end of its log."""
        path = self.out / f"results/{'_'.join([step, *arguments])}.json"
        if not path.exists():
            path.write_text(json.dumps(getattr(self, step)(*arguments), indent=1))
        result = json.loads(path.read_text())
        return result | ({"failure": f"{step} failed: see results/{path.name}"} if "error" in result else {})

    def rows(self, corpus: str, system: str) -> Iterator[str]:
        training = {} if system == "untrained" else self.kept("train", system.removesuffix("+ours"), corpus)
        for condition in ("clean", "noise") if corpus in LIBRI else (corpus,):
            found = training if "failure" in training else self.kept("align", system, corpus, condition)
            error = found.get("failure") or f"{found['mean']}" + f" ({found['failed']} failed)" * bool(found["failed"])
            yield f"| {corpus} | {condition} | {system} | {error} | {cost(training)} | {cost(found)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("names", nargs="*", help="corpora and systems (default: all)")
    parser.add_argument("--librispeech", type=Path, help="a folder with any parts of LibriSpeech, in its own layout")
    parser.add_argument("--lay-out", action="store_true", help="only write the corpora and their dictionaries")
    options = parser.parse_intermixed_args()
    if unknown := set(options.names) - {*CONDITIONS, *LIBRI, *SYSTEMS}:
        parser.error(f"neither a corpus nor a system: {', '.join(sorted(unknown))}")
    corpora = [name for name in options.names if name not in SYSTEMS] or CONDITIONS + LIBRI * bool(options.librispeech)
    systems = [name for name in options.names if name in SYSTEMS] or SYSTEMS
    benchmark = Benchmark(options.shared.resolve(), options.out.resolve(), options.librispeech)
    for corpus in corpora:
        benchmark.corpus(corpus)
    if not options.lay_out:
        print("| trained on | scored on | system | word error, ms | training | alignment |\n" + "| --- " * 6 + "|")
        for row in (row for corpus in corpora for system in systems for row in benchmark.rows(corpus, system)):
            print(row, flush=True)


if __name__ == "__main__":
    main()
