"""Every stage of egs/aurora4, on a mock of its two corpora that is made from the demo's synthetic digits."""

import gzip
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from support import DEMO, ROOT

from kaldi_jud.corpus.clip import Clip
from kaldi_jud.formats.text import read_map
from kaldi_jud.noise import simulation

NOISES = ["clean", "car", "babble", "restaurant", "street", "airport", "station"]
SIZES = "--gmm-leaves 80 --gmm-gaussians 200 --ubm-gaussians 8 --subspace 8 --sgmm-leaves 80 --substates 100"
SIZES += " --sgmm-iterations 7 --jat-iterations 1 --speaker-step 3 --nj 1 --acwt 0.1"


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def in_condition(samples, condition, key):
    random = simulation.generator(condition, key)
    if condition >= 7:
        samples = simulation.second_microphone(samples, 16000, simulation.generator(0, key[:3]))
    noise = simulation.coloured_noise(list(simulation.COLOURS)[condition % 3], len(samples), 16000, random)
    return simulation.to_pcm(simulation.mix(samples, noise, 10 if condition % 7 else 45))


def mock_corpora(aurora, wsj):
    texts = read_map(DEMO / "speech/text")
    speech = [(words, Clip(DEMO / f"speech/{key}.flac").read()[0].astype(float)) for key, words in texts.items()]
    sentences = {
        f"{speaker}c02{n + 1:02}": sentence for speaker in ("011", "012", "013") for n, sentence in enumerate(speech)
    }
    test = {f"440c02{n + 1:02}": sentence for n, sentence in enumerate(speech[:3])}
    for speaker in ("011", "012", "013", "440"):
        lines = (f"{words} ({key})\n" for key, (words, _) in (sentences | test).items() if key.startswith(speaker))
        write(wsj / f"11-10.1/wsj0/transcrp/{speaker}c0200.dot", "".join(lines))

    def write_set(name, conditions, sentences):
        files = [f"{name}/{key}.wv{1 + condition // 7}" for key, condition in zip(sentences, conditions, strict=False)]
        for file, key, condition in zip(files, sentences, conditions, strict=False):
            write(aurora / file, in_condition(sentences[key][1], condition, key).astype(">i2").tobytes())
        write(aurora / f"lists/{name}_16k.list", "".join(f"{file}\n" for file in files))

    write_set("training_clean_sennh", [0] * len(sentences), sentences)
    write_set("training_multicondition", list(range(14)) * 3, sentences)
    for condition in range(14):
        write_set(f"test{condition + 1:02}_0330", [condition] * len(test), test)
        for unused in ("test{:02}_0166", "devtest{:02}_0330", "devtest{:02}_1206"):
            write(aurora / f"lists/{unused.format(condition + 1)}_16k.list", "")

    words = ["<s>", "</s>", *read_map(DEMO / "lexicon.txt")]
    unigrams = "".join(f"-1.0 {word} 0.0\n" for word in words)
    arpa = f"\\data\\\nngram 1={len(words)}\nngram 2=1\n\n\\1-grams:\n{unigrams}\n\\2-grams:\n-1.0 <s> ONE\n\n\\end\\\n"
    for name in ("bcb20onp", "tcb20onp", "bcb05onp", "tcb05cnp"):
        write(wsj / f"11-13.1/wsj0/doc/lng_modl/base_lm/{name}.z", gzip.compress(arpa.encode()))
    write(wsj / "11-13.1/wsj0/doc/lng_modl/vocab/wfl_64.lst", "\n".join(words))
    write(wsj / "11-13.1/wsj0/doc/spkrinfo.txt", "440 M\n")


def mock_tools(kaldi, root, programs):
    """A Kaldi with a placeholder for sph2pipe, and stand-ins for IRSTLM and for the two downloads."""
    for path in (kaldi / "src", kaldi / "egs", *kaldi.glob("tools/openfst")):
        (link := root / path.relative_to(kaldi)).parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(path)
    lexicon = (DEMO / "lexicon.txt").read_text()
    phones = "\n".join(sorted({phone for line in lexicon.splitlines() for phone in line.split()[1:]}))
    scripts = {
        root / "tools/sph2pipe_v2.5/sph2pipe": "exit 1",
        programs / "prune-lm": 'gunzip -c "$2" >"$3"',
        programs / "wget": "printf '%s M\\n' 011 012 013 >wsj0-train-spkrinfo.txt",
        programs
        / "svn": f'mkdir -p "$3"; cd "$3"; printf "{lexicon}" >cmudict.0.7a; echo "{phones}" >cmudict.0.7a.symbols',
    }
    for path, line in scripts.items():
        write(path, f"#!/bin/sh\n{line}\n").chmod(0o755)


def tables(path):
    """By title: the headings, and each row's cells by its label."""
    found = {}
    for title, body in re.findall(r"^## (.*)\n\n((?:\|.*\n)+)", path.read_text(), re.M):
        headings, _, *rows = (line.strip("| ").split(" | ") for line in body.splitlines())
        found[title.partition(":")[0]] = headings, {row[0]: dict(zip(headings, row, strict=True)) for row in rows}
    return found


def test_every_stage_runs_and_a_second_run_changes_nothing(tmp_path):
    kaldi = Path(os.environ.get("KALDI_ROOT", "/absent"))
    if not (kaldi / "egs/aurora4/s5/local").is_dir() or not all(map(shutil.which, ("sgmm2-est", "arpa2fst", "sox"))):
        pytest.skip("needs sox and Kaldi's programs on PATH, and KALDI_ROOT with its egs/aurora4")
    for name in ("common", "aurora4"):
        made = shutil.ignore_patterns("data", "exp", "kaldi", "steps", "utils")
        shutil.copytree(ROOT / "egs" / name, tmp_path / "egs" / name, symlinks=True, ignore=made)
    mock_corpora(tmp_path / "the corpus", tmp_path / "wsj0")
    mock_tools(kaldi, tmp_path / "kaldi", tmp_path / "bin")
    recipe = tmp_path / "egs/aurora4"

    def run():
        command = ["./run.sh", "--aurora4", "../../the corpus", "--wsj0", "../../wsj0", "--alphas", "0 2"]
        settings = {"KALDI_ROOT": str(tmp_path / "kaldi"), "PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}"}
        done = subprocess.run(
            command + SIZES.split(), cwd=recipe, env=os.environ | settings, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
        files = (path for name in ("data", "exp") for path in (recipe / name).rglob("*") if path.is_file())
        return {path: path.stat().st_mtime_ns for path in files}

    assert run() == run()

    paper = tables(recipe / "exp/results/RESULTS")
    assert paper["Table 1"][0][1:6] == ["A", "B", "C", "D", "all"]
    sets = [f"test{number + 1:02} {NOISES[number % 7]}" for number in range(14)]
    assert paper["Table 2"][0][1:15] == paper["Table 3"][0][1:15] == sets
    assert paper["Table 2"][1]["α = 2"]["test08 clean"].endswith("(11.0)")
    clean, compensated = (paper["Table 1"][1][row]["all"].split() for row in ("Clean SGMM", "JUD-UT, two updates"))
    assert (clean[1], compensated[1]) == ("(59.9)", "(19.3)") and float(compensated[0]) < float(clean[0]) / 2
    for name, count in (("RESULTS", 4), ("RESULTS.adaptation", 6), ("RESULTS.sgmm_adaptation", 3)):
        found = tables(recipe / "exp/results" / name)
        assert len(found) == count
        assert all(row.get("all") != "-" for _, rows in found.values() for row in rows.values())
    for name, adapts in (("phase_vts", False), ("phase_vts_cmllr", True)):
        record = json.loads((recipe / "exp/gmm_jat" / name / "passes.json").read_text())
        assert ("Cmllr" in [step["pass"] for step in record["passes"]]) == adapts
