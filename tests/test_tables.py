"""Kaldi's tables: every form, and every way they break."""

import gzip
import os
import pickle
import struct
import subprocess
import sys

import numpy as np
import pytest
from support import GMM, decode, features, keep, read, read_noise, write

from kaldi_jud import JudError
from kaldi_jud.formats.kaldi.codec import Reader
from kaldi_jud.formats.kaldi.posteriors import read_alignment, read_posteriors
from kaldi_jud.formats.kaldi.table_writer import Wspecifier, encode, write_table
from kaldi_jud.formats.kaldi.tables import Table
from kaldi_jud.formats.text import read_transcripts

MATRICES = {"a": np.arange(6, dtype=np.float32).reshape(2, 3) / 7, "ключ": np.ones((1, 3), np.float32)}


def assert_same_table(found, expected, tolerance=1e-6):
    assert list(found) == list(expected)
    for key in expected:
        np.testing.assert_allclose(found[key], expected[key], rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("name", ["plain.ark", "cm.ark", "cm2.ark", "cm3.ark", "empty.ark", "ranges.scp"])
def test_matrices_are_read_as_kaldi_reads_them(formats, name):
    expected = read(f"ark,t:{formats / name[:-4]}.txt")
    assert_same_table(read(f"{name[-3:]}:{formats / name}"), expected, 5e-5)


def test_posteriors_are_read_as_kaldi_reads_them(formats):
    environment = dict(os.environ)
    found, expected = (read(f"ark:{formats}/post.{form}", read_posteriors) for form in ("ark", "txt"))
    assert os.environ == environment
    assert [[len(frame) for frame in post] for post in found.values()] == [list(map(len, p)) for p in expected.values()]
    assert_same_table(*({key: np.concatenate(post) for key, post in t.items()} for t in (found, expected)), 1e-5)


def test_posteriors_may_skip_frames(here):
    (here / "binary").write_bytes(b"a \0B" + struct.pack("<bibibibibf", 4, 2, 4, 0, 4, 1, 4, 7, 4, 0.5))
    (here / "text").write_text("a [ ] [ 7 0.5 ]\n")
    assert read("ark:binary", read_posteriors) == read("ark:text", read_posteriors) == {"a": [[], [(7, 0.5)]]}


def test_gzipped_alignments_are_read_as_kaldi_reads_them(an4, kaldi, tmp_path):
    kaldi("copy-int-vector", f"ark:gunzip -c {an4}/exp/tri1/ali.1.gz |", f"ark,t:{tmp_path}/ali")
    assert_same_table(read(f"ark:{an4}/exp/tri1/ali.1.gz", read_alignment), read(f"ark:{tmp_path}/ali", read_alignment))


@pytest.mark.parametrize(
    "rspecifier",
    ["ark:x.ark", "ark,s,cs:x.ark", "b,o,ark,bg:x.ark", "scp,p:x.scp", "ark:cat x.ark |", "ark:x.gz", "scp:cat x.scp|"],
)
def test_specifiers(here, capfd, rspecifier):
    write("x.ark", MATRICES)
    (here / "x.gz").write_bytes(gzip.compress((here / "x.ark").read_bytes()))
    assert_same_table(read(rspecifier), MATRICES)
    table = Table(rspecifier, Reader.matrix)
    assert_same_table({key: table.find(key) for key in MATRICES}, MATRICES)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("wspecifier", "rspecifier"),
    [
        ("ark,t:x", "ark:x"),
        ("ark,scp,t:a b,c d", "scp:c d"),
        ("ark:| gzip >x", "ark:x"),
        ("scp:targets", "scp:targets"),
    ],
)
def test_written_tables_are_read_back_by_us_and_by_kaldi(here, kaldi, wspecifier, rspecifier):
    (here / "targets").write_text("a one.mat\nключ two.mat\n")
    table = Wspecifier.parse(wspecifier)
    with write_table(table) as writer:
        for key, matrix in MATRICES.items():
            writer.write(key, encode(matrix, table.binary))
    assert_same_table(read(rspecifier), MATRICES)
    kaldi("copy-matrix", "ark:gunzip -c x |" if "gzip" in wspecifier else rspecifier, "ark:copy")
    assert_same_table(read("ark:copy"), MATRICES)


def test_standard_streams(here, noisy):
    command = [sys.executable, "-m", "kaldi_jud", "est-noise", "--updates=0", GMM, "ark:-", "ark,t:-"]
    done = subprocess.run(command, input=(noisy / "feats.ark").read_bytes(), capture_output=True, check=True)
    (here / "noise").write_bytes(done.stdout)
    assert list(read_noise("noise")) == list(features(noisy))


def assert_refused(jud, here, feats, message):
    before = sorted(os.listdir(here))
    jud("est-noise", "--updates=0", GMM, feats, "ark,scp:out.ark,out.scp", fails=message)
    assert sorted(os.listdir(here)) == before


@pytest.mark.parametrize("lost", [1, 100, 9000])
def test_a_truncated_archive(jud, here, noisy, lost):
    (noisy / "feats.ark").write_bytes((noisy / "feats.ark").read_bytes()[:-lost])
    assert_refused(jud, here, f"ark:{noisy}/feats.ark", "key awbx-011: ends before")
    for feats in (f"scp:{noisy}/feats.scp", f"ark,p:{noisy}/feats.ark"):
        log = jud("est-noise", "--updates=0", GMM, feats, "ark:out").err
        assert "Skipping awbx-011" in log and "Done 11 utterances, failed for 1" in log


def test_a_truncated_vector_or_gzip_file(here):
    (here / "cut").write_bytes(b"a " + encode(np.ones(65))[:-4])
    (here / "cut.gz").write_bytes(gzip.compress(b"a " + encode(np.random.default_rng(0).random(65)))[:-30])
    for name in ("cut", "cut.gz"):
        with pytest.raises(JudError, match=name):
            read_noise(name)


@pytest.mark.parametrize("command", ["false", "no-such-program", "cat {}; exit 3", "head -c 999 {}; exit 3"])
def test_a_failing_input_pipe(jud, here, noisy, command):
    assert_refused(jud, here, f"ark:{command.format(noisy / 'feats.ark')} |", "failed with status")


@pytest.mark.parametrize("command", ["exit 3", "cat >/dev/null; exit 3"])
def test_a_failing_output_pipe(jud, here, noisy, command):
    jud("compute-likes", "--updates=0", GMM, f"scp:{noisy}/feats.scp", f"ark:|{command}", fails=command)


def test_a_failed_run_leaves_no_whole_looking_table_behind_a_pipe(here):
    with pytest.raises(ZeroDivisionError), write_table("ark:|gzip >out.gz") as writer:
        for size in (1, 0):
            writer.write(f"key{size}", np.ones(3) * (1 // size))
    with pytest.raises(JudError, match="truncated"):
        read_noise("out.gz")


class Explosive:
    def __reduce__(self):
        return os.mkdir, ("exploded",)


def test_a_pickled_entry_is_not_run(jud, here):
    (here / "x.ark").write_bytes(b"a PKL" + pickle.dumps(Explosive()))
    (here / "x.scp").write_text("a x.ark:2\n")
    assert_refused(jud, here, "ark:x.ark", "pickle")
    assert_refused(jud, here, "scp:x.scp", "nothing in x.scp")


@pytest.mark.parametrize("feats", ["ark:x", "ark:cat x |"])
@pytest.mark.parametrize("rows", [2**31 - 1, -5])
def test_an_impossible_size(jud, here, feats, rows):
    (here / "x").write_bytes(b"a \0BFM " + struct.pack("<bibi", 4, rows, 4, 2**31 - 1) + bytes(100))
    assert_refused(jud, here, feats, "corrupt")


def test_empty_missing_and_misnamed_tables(jud, here, noisy):
    (here / "empty").touch()
    assert_refused(jud, here, "ark:empty", "it is empty")
    assert_refused(jud, here, "ark:absent", "cannot open absent")
    assert_refused(jud, here, "feats.scp", "such as scp:feats.scp")
    assert_refused(jud, here, f"ark:{noisy}/feats.scp", "feats.scp")
    assert_refused(jud, here, f"scp:{noisy}/feats.ark", "feats.ark")
    assert_refused(jud, here, f"ark:cat {noisy}/feats.ark {noisy}/feats.ark |", "appears twice")


def test_a_full_disk(jud, here, noisy):
    jud("compute-likes", "--updates=0", GMM, f"scp:{noisy}/feats.scp", "ark:/dev/full", fails="No space left")
    limited = ["bash", "-c", 'ulimit -f 200; exec "$@"', "-", sys.executable, "-m", "kaldi_jud"]
    arguments = ["compute-likes", "--updates=0", "--fused=false", GMM, f"scp:{noisy}/feats.scp", "ark:likes"]
    done = subprocess.run([*limited, *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 1 and "cannot write likes" in done.stderr and "Traceback" not in done.stderr
    assert sorted(os.listdir(here)) == ["conf", "noisy"]


def test_a_dead_worker(jud, here, noisy, monkeypatch):
    (noisy / "utt2spk").unlink()
    monkeypatch.setattr("kaldi_jud.run.passes.finish.Finish.process", lambda *_: os._exit(9))
    jud("decode", "--nj=2", "--model", GMM, GMM / "graph", noisy, "out", fails="worker process died")
    assert sorted(os.listdir("out")) == [".journal", ".lock"]


def test_keys_and_paths_stay_text(jud, here, noisy):
    odd = noisy.rename(here / "my data; $(touch ran) 'x'")
    matrix = read(f"ark:{odd}/feats.ark")["awbx-000"]
    keys = ["$(touch${IFS}ran)", "../../up", "é;`touch${IFS}ran`"]
    write(odd / "feats.ark", dict.fromkeys(keys, matrix))
    (odd / "text").write_text("".join(f"{key} ONE\n" for key in keys))
    decode(jud, GMM, odd, here / "out $(touch ran) |", "--updates=0")
    assert list(read_transcripts(here / "out $(touch ran) |/hyp.txt")) == keys
    assert not (here / "ran").exists()


def test_large_results_pass_through_files(jud, here, noisy, monkeypatch):
    feats = f"scp:{keep(noisy, 3)}/feats.scp"
    jud("compute-likes", "--updates=0", GMM, feats, "ark:whole")
    monkeypatch.setattr("kaldi_jud.formats.kaldi.table_writer._LARGEST_IN_MEMORY", 1000)
    jud("compute-likes", "--updates=0", "--nj=2", GMM, feats, "ark:spooled")
    assert (here / "whole").read_bytes() == (here / "spooled").read_bytes()
