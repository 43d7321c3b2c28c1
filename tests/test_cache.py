"""What is kept between runs: it follows the content, and no fault in it changes a result."""

import os
import pickle
import time

import pytest
import torch

import kaldi_jud
from kaldi_jud.alignment.packed import Changed, Packed
from kaldi_jud.caching import store
from kaldi_jud.demo import SENTENCES


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(store, "_SHORTEST_WORK", -1)
    return tmp_path / "cache/kaldi_jud"


def counted(calls, value):
    return store.cached(lambda: calls.append(value) or torch.full((1000,), value), "a key", value)


def test_a_value_is_made_once_for_each_key_and_only_its_user_can_read_it(folder):
    calls = []
    assert [int(counted(calls, value)[0]) for value in (1, 2, 1, 2)] == [1, 2, 1, 2] and calls == [1, 2]
    assert not any(path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir()))


@pytest.mark.parametrize("fault", ["cut", "flipped", "empty", "open to others", "a folder"])
def test_an_entry_that_cannot_be_trusted_is_made_again(folder, fault):
    counted(calls := [], 7)
    data = (path := next(folder.iterdir())).read_bytes()
    path.write_bytes({"cut": data[:-9], "flipped": data[:500] + b"\xff" + data[501:], "empty": b""}.get(fault, data))
    if fault == "open to others":
        path.chmod(0o666)
    if fault == "a folder":
        path.unlink()
        path.mkdir()
    assert (counted(calls, 7) == 7).all() and calls == [7, 7]


def test_a_passing_model_leaves_nothing(folder):
    with store.keeping_nothing():
        counted([], 1)
    counted([], 2)
    assert len(os.listdir(folder)) == 1


def test_a_cache_that_cannot_be_written_costs_only_time(folder):
    folder.parent.touch()
    assert counted(calls := [], 3).equal(counted(calls, 3)) and calls == [3, 3]


def test_what_has_been_unused_for_longest_makes_room(folder, monkeypatch):
    monkeypatch.setattr(store, "_MOST_BYTES", 20_000)
    calls = []
    for value in (1, 2, 1, 3, 1, 2):
        counted(calls, value)
        time.sleep(0.02)
    assert calls == [1, 2, 3, 2] and len(os.listdir(folder)) == 2


def test_a_packed_table_and_a_changed_one_are_the_plain_ones():
    table = {"a": [((1, 2), 0.5)], "ŋ\u2028b": [], "C": [((3,), 0.0), ((4,), 1.0)]}
    packed = pickle.loads(pickle.dumps(Packed(table)))
    assert list(packed.items()) == list(table.items()) and "c" not in packed
    changed = Changed(packed, {"a", "C"}, {"C": [], "d": [((5,), 0.0)]})
    assert dict(changed) == {"ŋ\u2028b": [], "C": [], "d": [((5,), 0.0)]} and len(changed) == 3 and "a" not in changed


def test_a_later_run_gives_the_same_files_and_warnings_until_the_dictionary_changes(jud, here, folder):
    (here / "a.flac").write_bytes(next(iter(sorted(SENTENCES.glob("*.flac")))).read_bytes())
    (here / "a.txt").write_text("and say his prayerz in the mosques")
    lines = kaldi_jud.english.dictionary().read_text().splitlines()
    words = [line for at, line in enumerate(lines) if at % 200 == 0 or line.split()[0] in "and say his in the mosques"]
    (here / "words.dict").write_text(text := "\n".join([*words, "odd 999 @@@@"]))

    def run(name):
        assert "left out" in jud("align", "words.dict", "a.flac", name).err
        return [(here / name / file).read_bytes() for file in ("phones.ctm", "guessed_words.txt", "noise.ark")]

    first, entries = run("first"), set(folder.iterdir())
    assert run("second") == first and set(folder.iterdir()) == entries
    (here / "words.dict").write_text(text.replace("say S EY1", "say S OY1"))
    assert b" OY1" in run("third")[0] and b" OY1" not in first[0]
