"""Word errors in speech that was recorded in a room and on the telephone: recorded.py SHARED OUT [GRAPH...].

The model is the audiobook benchmark's tri3. The graph `covering` is its bigram with these sets' other words added as
unigrams, and `5k` is the bigram as it is. It needs KALDI_ROOT and Kaldi's programs, and can resume.
"""

import shlex
import shutil
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile
import soxr
from measure import measure, run
from scores import errors
from stock import Stock, make_features

from kaldi_jud.english import dictionary
from kaldi_jud.formats.text import read_map, read_symbols, read_transcripts

SETS, RATE, ACWT = ("rooms", "calls"), 16000, 0.0833
SYSTEMS = {"kaldi": "`steps/decode_fmllr.sh`", "features": "ours, from features", "audio": "ours, from audio"}


def write_wavs(data: Path, out: Path) -> None:
    """A data directory that Kaldi can read, with a WAV file at the model's rate for each utterance."""
    audio, texts = read_map(data / "wav.scp"), read_map(data / "text")
    segments = read_map(data / "segments") if (data / "segments").exists() else {key: key for key in texts}
    out.mkdir(parents=True, exist_ok=True)
    for key, (recording, *times) in ((key, segment.split()) for key, segment in segments.items()):
        samples, rate = soundfile.read(data / "audio" / Path(audio[recording]).name)
        part = samples[slice(*(round(rate * float(time)) for time in times))] if times else samples
        soundfile.write(out / f"{key}.wav", soxr.resample(part, rate, RATE).clip(-1, 1), RATE, "PCM_16")
    for name in ("text", "utt2spk"):
        shutil.copyfile(data / name, out / name)
    (out / "wav.scp").write_text("".join(f"{key} {out / key}.wav\n" for key in sorted(segments)))


def covering_grammar(lang: Path, words: set[str]) -> str:
    """In text. Each of the new `words` is as likely as the median word, and leads back to no history."""
    names, printed = read_symbols(lang / "words.txt"), measure(f"fstprint {shlex.quote(str(lang / 'G.fst'))}").output
    rows = [line.split() for line in printed.splitlines()]
    arcs = [[*row[:2], *(names[int(word)] for word in row[2:4]), *row[4:]] for row in rows if len(row) > 2]
    unigram = Counter(arc[1] for arc in arcs if arc[2] == "#0").most_common(1)[0][0]
    cost = np.median([float(arc[4]) for arc in arcs if arc[0] == unigram])
    arcs += [[unigram, unigram, word, word, str(cost)] for word in sorted(words)]
    return "".join(" ".join(row) + "\n" for row in arcs + [row for row in rows if len(row) <= 2])


class Benchmark:
    def __init__(self, shared: Path, out: Path) -> None:
        self.real, self.libri5k, self.out = shared / "real", shared / "libri5k", out
        self.model, self.options = self.libri5k / "exp/tri3", self.libri5k / "data/dev/conf/mfcc.conf"
        for name in (name for name in SETS if not (out / name / "features/feats.scp").exists()):
            shutil.rmtree(out / name, ignore_errors=True)
            write_wavs(self.real / name, out / name / "audio")
            make_features(out / name / "audio", self.options, out / name / "features")
            (out / name / "features/wav.scp").unlink()

    def _covering(self, work: Path) -> None:
        known = (self.libri5k / "lexicon.txt").read_text().splitlines()
        said = {word for name in SETS for text in read_transcripts(self.real / name / "text").values() for word in text}
        lacking = said - {line.split()[0] for line in known}
        rows = (line.split("#")[0].upper().split() for line in dictionary().read_text().splitlines())
        ways = ((word.split("(")[0], " ".join(phone.rstrip("012") for phone in phones)) for word, *phones in rows)
        added = sorted({f"{word} {phones}" for word, phones in ways if word in lacking})
        (work / "lexicon.txt").write_text("\n".join(line for line in known + added if line[0] != "<"))
        Stock(self.model, self.out / SETS[0] / "features", work).make_lang(work / "lexicon.txt")
        (work / "G.txt").write_text(covering_grammar(self.libri5k / "lang", {line.split()[0] for line in added}))
        measure(
            f"cd {shlex.quote(str(work))} && export PATH=$PWD/utils:$PATH LC_ALL=C && "
            "fstcompile --isymbols=lang/words.txt --osymbols=lang/words.txt G.txt | fstarcsort > lang/G.fst && "
            "utils/mkgraph.sh lang model graph"
        )

    def graph(self, name: str) -> Path:
        if name == "5k":
            return self.model / "graph"
        if not ((work := self.out / name) / "graph/num_pdfs").exists():
            shutil.rmtree(work, ignore_errors=True)
            work.mkdir()
            self._covering(work)
        return work / "graph"

    def _kaldi(self, graph: Path, data: Path, work: Path) -> None:
        stock = Stock(self.model, data, work)
        (work / "model/graph").unlink()
        (work / "model/graph").symlink_to(graph)
        measure(stock.decode(ACWT)[1])
        best = measure(
            f"cd {shlex.quote(str(work))} && lattice-best-path --acoustic-scale={ACWT} "
            "'ark:gunzip -c model/decode/lat.1.gz |' ark,t:- | utils/int2sym.pl -f 2- model/graph/words.txt"
        )
        (work / "hyp.txt").write_text(best.output)

    def cell(self, graph: str, system: str, name: str) -> str:
        if not ((work := self.out / name / f"{graph}_{system}") / "hyp.txt").exists():
            shutil.rmtree(work, ignore_errors=True)
            work.mkdir()
            data = self.real / name if system == "audio" else self.out / name / "features"
            if system == "kaldi":
                self._kaldi(self.graph(graph), data, work)
            else:
                run("decode", "--mfcc-config", self.options, "--model", self.model, self.graph(graph), data, work)
        references = read_transcripts(self.real / name / "text")
        return f"{errors(references, read_transcripts(work / 'hyp.txt'), references).wer:.1f}"


def main(shared: str, out: str, *graphs: str) -> None:
    benchmark = Benchmark(Path(shared).resolve(), Path(out).resolve())
    print(f"| graph | decoded by | {' | '.join(SETS)} |")
    for graph in graphs or ("covering", "5k"):
        for system, title in SYSTEMS.items():
            print(
                f"| {graph} | {title} | {' | '.join(benchmark.cell(graph, system, name) for name in SETS)} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
