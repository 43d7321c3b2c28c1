"""Training a model from recordings: its trees, its updates, and the command from start to end."""

import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from support import DEMO, GMM
from test_english import ctm

import kaldi_jud
from kaldi_jud import english
from kaldi_jud.alignment.phones import Phones
from kaldi_jud.corpus.clip import Clip
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.formats.kaldi.feature_config import encode_feature_configs, read_feature_spec
from kaldi_jud.formats.kaldi.model_files import read_tree
from kaldi_jud.formats.lexicons import LexiconFiles
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.run.training import course, schedule
from kaldi_jud.run.training.inheritance import inherited
from kaldi_jud.run.training.model_files import draft_of, read_trained, write_draft
from kaldi_jud.training import gmm_updates
from kaldi_jud.training.drafts import first_draft, split
from kaldi_jud.training.inventory import Inventory
from kaldi_jud.training.trees import ContextSums, grown

LEXICON = DEMO / "lexicon.txt"


@pytest.fixture
def speech(tmp_path, monkeypatch):
    """The demo's twelve strings of digits in white noise, by two speakers. `truth` is the clean alignment."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for number, (key, *words) in enumerate(map(str.split, (DEMO / "speech/text").open())):
        samples, rate = soundfile.read(DEMO / f"speech/{key}.flac")
        for name, level in (("clean", 0.003), ("noisy", 0.2)):
            (folder := tmp_path / name / "ab"[number % 2]).mkdir(parents=True, exist_ok=True)
            soundfile.write(folder / f"{key}.wav", samples + rng.normal(0, level * samples.std(), len(samples)), rate)
            (folder / f"{key}.txt").write_text(" ".join(words))
    return tmp_path


def word_error(jud, model):
    """In ms, from the English model's times for the clean speech."""
    jud("align", LEXICON, "clean", "truth")
    jud("align", "--model", model, LEXICON, "noisy", f"{model}_out")
    found, truth = ([times for _, *times in ctm(Path(name, "ctm"))] for name in (f"{model}_out", "truth"))
    return 1000 * np.abs(np.subtract(found, truth)).mean()


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("[!.]*") if path.is_file()}


def test_a_tree_finds_the_context_that_matters():
    inventory, rng = Inventory.of("abmnt"), np.random.default_rng(0)
    contexts = np.column_stack([rng.integers(11, len(inventory.table), (30_000, 3)), rng.integers(0, 3, 30_000)])
    left, centre = (np.array(inventory.labels)[inventory.owners[contexts[:, key]]] for key in (0, 1))
    is_nasalised = (centre == "a") & np.isin(left, ["m", "n"]) & (contexts[:, 3] == 0)
    frames = rng.normal(size=(len(contexts), 2)) + np.column_stack([4 * is_nasalised, 5 * np.isin(centre, ["m", "n"])])
    sums = ContextSums.merged(contexts, np.column_stack([np.ones(len(frames)), frames, frames**2]))
    tree = grown(inventory, sums, 100)
    pdfs = np.array([tree.pdf(row[:3], row[3]) for row in contexts.tolist()])
    assert pdfs.max() == len(inventory.states())  # one split, and no more
    assert ((pdfs == pdfs[is_nasalised][0]) == is_nasalised).all()


def test_an_inherited_model_scores_as_its_source_does(tmp_path):
    model, tree = kaldi_jud.load_model("english"), read_tree(english.MODEL / "tree")
    (tmp_path / "words").write_text("a ʃ i m ɑ\n")
    lexicon, inventory = LexiconFiles([tmp_path / "words"]).read(english.MODEL, model.transitions), Inventory.of("ʃimɑ")
    write_draft(tmp_path, inherited(inventory, model, tree, lexicon, []))
    (new, new_tree), old_names = read_trained(tmp_path), Phones(inventory.table).numbers
    names = {"ʃ_B": "SH_B", "i_I": "IY_I", "m_I": "M_I", "ɑ_E": "AA_E", "SIL": "SIL", "<eps>": "<eps>"}
    for context, state in itertools.product(itertools.product(names, list(names)[:5], names), range(3)):
        pdf = new_tree.pdf([old_names[name] for name in context], state)
        source = tree.pdf([lexicon.phones.numbers[names[name]] for name in context], state)
        for ours, theirs in ((new.acoustic, model.acoustic), (new.adapted, model.adapted)):
            means = ours.gaussians.mean[ours.pools == pdf], theirs.gaussians.mean[theirs.pools == source]
            torch.testing.assert_close(*means, atol=1e-4, rtol=1e-4)


def test_a_draft_survives_its_files(tmp_path):
    draft = first_draft(Inventory.of(["a", "s", "t"]), FeatureSpec(num_ceps=10, sample_frequency=8000.0))
    draft = draft.with_moves(np.random.default_rng(0).integers(0, 99, draft.moves.shape))
    write_draft(tmp_path, draft)
    back = draft_of(*read_trained(tmp_path), draft.inventory)
    np.testing.assert_allclose(back.moves, draft.moves, atol=1e-6)
    assert back.front_end.spec == draft.front_end.spec and back.tree.root == draft.tree.root


@pytest.mark.parametrize("spec", [FeatureSpec(use_energy=True, high_freq=-400.0), FeatureSpec(40, None, 0.0)])
def test_feature_options_are_written_as_they_are_read(tmp_path, spec):
    (tmp_path / "mfcc.conf").write_text(encode_feature_configs(spec)["mfcc.conf"])
    assert read_feature_spec(tmp_path / "mfcc.conf") == spec


def test_splitting_keeps_each_pdfs_mean_and_weight():
    mean = torch.randn(6, 3, generator=torch.Generator().manual_seed(0)).double()
    weights = torch.tensor([0.2, 0.8, 1, 0.5, 0.1, 0.4]).double()
    gmm = Gmm(weights.log(), Gaussians(mean, torch.ones_like(mean)), torch.tensor([2, 1, 3]))
    more = split(gmm, np.array([1000.0, 10.0, 1000.0]), 9)
    assert more.sizes.tolist() == [4, 1, 4]
    for pdf in range(3):
        before, after = ((one.log_weights.exp() * (one.pools == pdf)) @ one.gaussians.mean for one in (gmm, more))
        torch.testing.assert_close(before, after)


@pytest.mark.parametrize(("frames", "least", "most"), [(1, 0.0, 0.1), (100_000, 0.99, 1.0)])
def test_a_model_moves_as_far_as_the_data_justifies(frames, least, most):
    """Only the first Gaussian sees data, which lies 1 from its mean. The second is of its group."""
    gmm = Gmm(torch.zeros(3), Gaussians(torch.zeros(3, 1), torch.ones(3, 1)), torch.ones(3, dtype=torch.int64))
    counts = torch.tensor([frames, 0.0, 0.0])
    sums = {"counts": counts, "mean_gradient": counts[:, None], "mean_curvature": counts[:, None, None]}
    seen, sibling, other = gmm_updates.adapted(gmm, sums, torch.tensor([0, 0, 1])).gaussians.mean[:, 0]
    assert least < sibling <= seen <= most and other == 0


def test_the_size_follows_the_speech():
    minute, hour = (list(schedule.growing(frames, 130, 5)) for frames in (6000, 360_000))
    assert not any(step.leaves or step.fmllr for step in minute)
    assert any(step.leaves > 400 for step in hour) and hour[-1].independent
    assert max(step.gaussians for step in hour) > 20 * max(step.gaussians for step in minute)


def test_from_english_with_a_wrong_transcript(jud, speech):
    (wrong := speech / "noisy/b/wrong.txt").write_text("seven six seven six")
    shutil.copyfile(kaldi_jud.demo.SENTENCES / "669-129074-0004.flac", wrong.with_suffix(".flac"))
    assert "b-wrong is doubtful" in jud("train", LEXICON, "noisy", "model").err
    wrong.unlink(), wrong.with_suffix(".flac").unlink()
    labels = {name for line in LEXICON.open() for name in line.split()[1:]}
    assert set((speech / "model/dict/nonsilence_phones.txt").read_text().split()) == labels
    assert word_error(jud, "model") < word_error(jud, "english") + 2
    assert not (speech / "model/.training").exists()


def test_from_nothing_the_model_is_of_clean_speech(jud, speech):
    """The program puts off parts of torch, which this process has loaded."""
    subprocess.run(
        [sys.executable, "-m", "kaldi_jud", "train", "--from", "none", LEXICON, "noisy", "model"], check=True
    )
    assert word_error(jud, "model") < 45
    model = kaldi_jud.load_model("model")
    levels = model.front_end.space.level(model.acoustic.gaussians.mean[:, :13])
    heard = model.front_end.space.level(
        torch.tensor(Clip(Path("noisy/a/awbx-000.wav")).features(model.front_end.spec)).double()
    )
    assert levels.max() - levels[model.acoustic.pools < 5].max() > 1.3 * (heard.max() - heard.min())


def test_a_stopped_run_and_two_workers_give_the_same_model(jud, speech, monkeypatch):
    monkeypatch.setattr(schedule, "_FLAT_ROUNDS", 2)
    monkeypatch.setattr(schedule, "_MIXING_ROUNDS", 1)
    jud("train", "--from", "none", "--nj", 2, LEXICON, "noisy", "whole")
    rounds, train_round = [], course.train_round

    def stopping(*arguments):
        rounds.append(None)
        if len(rounds) == 3:
            raise KeyboardInterrupt
        return train_round(*arguments)

    monkeypatch.setattr(course, "train_round", stopping)
    assert kaldi_jud.cli.main.run(["train", "--from", "none", str(LEXICON), "noisy", "parts"]) != 0
    assert not contents("parts").keys() & contents("whole").keys()
    assert "Resuming: an earlier run finished 3 steps" in jud("train", "--from", "none", LEXICON, "noisy", "parts").err
    assert len(rounds) == 6 and contents("parts") == contents("whole")


@pytest.mark.parametrize("source", [GMM, DEMO / "sgmm2"])
def test_any_model_can_be_the_start(jud, speech, source):
    jud("train", "--from", source, "--mfcc-config", DEMO / "conf/mfcc.conf", LEXICON, "noisy", "model")
    assert word_error(jud, "model") < 45


def test_a_flat_start_says_that_a_recording_is_too_long(jud, speech):
    soundfile.write("long.wav", np.random.default_rng(0).normal(0, 0.1, 16000 * 62), 16000)
    Path("long.txt").write_text("one two")
    outcome = jud("train", "--from", "none", LEXICON, "long.wav", "model", fails="could be processed")
    assert "longer than the 60 s that a flat start can follow" in outcome.err and not contents("model")


def test_a_flat_start_refuses_a_map(jud, here):
    jud("train", "--from", "none", "--phone-map", "map.txt", LEXICON, "speech", "model", fails="has no effect")


def test_another_model_is_not_overwritten(jud, speech):
    shutil.copytree(GMM, "mine")
    jud("train", LEXICON, "noisy", "mine", fails="would be lost")
    assert contents("mine") == contents(GMM)


@pytest.mark.parametrize("source", ["english", "none"])
def test_stock_kaldi_takes_the_model(jud, speech, kaldi, source, monkeypatch):
    """The flat start is made to grow a tree, with speaker-adaptive training."""
    if not (root := os.environ.get("KALDI_ROOT")):
        pytest.skip("KALDI_ROOT does not name Kaldi's source, which has its scripts")
    monkeypatch.setattr(schedule, "_FRAMES_A_LEAF", 20)
    monkeypatch.setattr(schedule, "_ADAPTS_FROM", 0)
    monkeypatch.setattr("kaldi_jud.training.trees._FEWEST_FRAMES", 10)
    monkeypatch.setattr("kaldi_jud.training.trees._LEAST_GAIN", 10.0)
    (speech / "ipa").write_text(LEXICON.read_text().replace(" TH", " θ").replace(" UW", " uː"))
    jud("train", "--from", source, "ipa", "noisy", "model")
    assert (speech / "model/final.alimdl").exists() and read_tree(speech / "model/tree").width == 3
    script = f"""ln -s {root}/egs/wsj/s5/{{steps,utils}} .; touch path.sh; export PATH=$PWD/utils:$PATH LC_ALL=C
        mkdir data; for f in clean/*/*.wav; do k=$(echo ${{f#clean/}} | tr / -)
          echo $k $f >>data/wav.scp; echo $k ${{k%%-*}} >>data/utt2spk; echo $k $(cat ${{f%wav}}txt) >>data/text; done
        utils/fix_data_dir.sh data; steps/make_mfcc.sh --nj 1 --mfcc-config model/conf/mfcc.conf data
        steps/compute_cmvn_stats.sh data; gmm-info model/final.mdl
        utils/prepare_lang.sh model/dict '<unk>' local lang
        steps/align_si.sh --nj 1 data lang model ali; steps/get_train_ctm.sh data lang ali
        awk 'NR > 2 && NR < 13 {{print 0, 0, $2, $2, 2.3}} END {{print 0}}' lang/words.txt | fstcompile >lang/G.fst
        utils/mkgraph.sh lang model graph"""
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    jud("align", LEXICON, "clean", "truth")
    theirs, ours = ([start for _, start, _ in ctm(speech / name / "ctm")] for name in ("ali", "truth"))
    assert np.abs(np.subtract(theirs, ours)).mean() < 0.05 and (speech / "graph/HCLG.fst").stat().st_size
