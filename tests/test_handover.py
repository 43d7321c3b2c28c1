"""Stock Kaldi's next step gains from each file that we write for it, with default settings, on noisy speech."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from support import DEMO, GMM, ROOT, SGMM, read
from test_accuracy import speakers_of
from test_exports import DELTAS, FEATS, SEARCH, words
from test_lexicons import ENTRIES, prepare_lang

from kaldi_jud.formats.kaldi.posteriors import read_alignment
from kaldi_jud.formats.text import read_symbols, read_transcripts
from kaldi_jud.search.wer import WordErrors


def wer(found, data):
    texts = read_transcripts(data / "text")
    return sum((WordErrors.between(words, found.get(key, [])) for key, words in texts.items()), WordErrors()).wer


def shell(*command):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def errors(kaldi, here, noisy):
    """Of one of Kaldi's decoders, whose last argument is its lattices."""

    def call(program, *arguments, model=GMM):
        kaldi(program, *SEARCH, "--lattice-beam=0.5", *arguments, "ark:paths")
        kaldi("lattice-best-path", "--acoustic-scale=0.1", "ark:paths", "ark,t:words")
        return wer(words("words", model), noisy)

    return call


def test_what_comes_from_a_table_of_noise_models(jud, kaldi, errors):
    model, graph = GMM / "final.mdl", GMM / "graph/HCLG.fst"
    plain = errors("gmm-latgen-faster", model, graph, DELTAS)
    jud("est-noise", GMM, FEATS, "ark:noise")
    jud("compute-likes", GMM, FEATS, "ark:likes")
    jud("enhance", GMM, FEATS, "ark:enhanced")
    jud("compensate-model", GMM, "ark:noise", "ark:gmms")
    jud("compensate-model", "--key=awbx-000", GMM, "ark:noise", "noisy.mdl")
    jud("compute-transforms", "--output=pcmllr", "--regtree=tree", GMM, "ark:noise", "ark:cmllr")
    found = {
        "likelihoods": errors("latgen-faster-mapped", model, graph, "ark:likes"),
        "features": errors("gmm-latgen-faster", model, graph, "ark:add-deltas ark:enhanced ark:- |"),
        "table": errors("gmm-latgen-map", model, "ark:gmms", graph, DELTAS),
        "model": errors("gmm-latgen-faster", "noisy.mdl", graph, DELTAS),
        "cmllr": errors("gmm-latgen-faster-regtree-fmllr", model, "tree", graph, DELTAS, "ark:cmllr"),
    }
    assert max(found.values()) < 0.6 * plain, (found, plain)


def test_a_compensated_sgmm(jud, kaldi, errors):
    jud("est-noise", SGMM, FEATS, "ark:noise")
    jud("compensate-model", "--key=awbx-000", SGMM, "ark:noise", "noisy.mdl")
    found = []
    for model in (SGMM / "final.mdl", "noisy.mdl"):
        kaldi("sgmm2-gselect", model, DELTAS, "ark:gselect")
        arguments = "--gselect=ark:gselect", model, SGMM / "graph/HCLG.fst", DELTAS
        found.append(errors("sgmm2-latgen-faster", *arguments, model=SGMM))
    assert found[1] < 0.6 * found[0]


def test_lattices(recipe, errors, here):
    assert recipe(GMM, "--nj", "2").returncode == 0
    plain = errors("gmm-latgen-faster", GMM / "final.mdl", GMM / "graph/HCLG.fst", DELTAS)
    assert float((here / "lattices/wer_10").read_text().split()[1]) < 0.5 * plain


def test_alignments_and_their_transforms_train_a_model(recipe, jud, here, sat, noisy, clean):
    """After one iteration of train_sat.sh, which keeps the alignments, they are still nearer to the clean speech's."""
    lang = prepare_lang(here, "lexicon.txt", [" ".join(entry) for entry in ENTRIES])
    shell("steps/compute_cmvn_stats.sh", "noisy")
    jud("align", "--method=none", "--model", GMM, DEMO / "lexicon.txt", clean, "truth")
    shell(ROOT / "scripts/align_jud.sh", "--nj", "2", "noisy", lang, sat, "ours")
    shell("steps/align_fmllr.sh", "--nj", "2", "noisy", lang, sat, "theirs")

    def phones(folder):
        shell("ali-to-phones", "--per-frame", f"{folder}/final.mdl", f"ark:gunzip -c {folder}/ali.*.gz |", "ark:phones")
        return read("ark:phones", read_alignment)

    truth, right = phones("truth"), {}
    for name in ("ours", "theirs"):
        shell("steps/train_sat.sh", "--num-iters", "3", "60", "100", "noisy", lang, name, f"sat_{name}")
        found = phones(f"sat_{name}")
        right[name] = sum(np.sum(found[key] == ids) for key, ids in truth.items() if key in found)
    assert right["ours"] > right["theirs"]


def test_an_alignments_transform_leaves_out_silence_as_kaldis_does(jud, kaldi, here, sat, noisy):
    (noisy / "utt2spk").write_text("".join(f"{key} s\n" for key in read_transcripts(noisy / "text")))
    (here / "spk2utt").write_text(" ".join(["s", *read_transcripts(noisy / "text")]) + "\n")
    jud("align", "--model", sat, DEMO / "lexicon.txt", noisy, "ours")
    silence = ":".join(str(number) for number, name in read_symbols(sat / "phones.txt").items() if "SIL" in name)
    distances = []
    for weight in (0, 1):
        posteriors = f"ark:gunzip -c ours/ali.1.gz | ali-to-post ark:- ark:- | weight-silence-post {weight} {silence}"
        posteriors += " sat/final.mdl ark:- ark:- |"
        kaldi("gmm-est-fmllr", "--spk2utt=ark:spk2utt", "sat/final.mdl", DELTAS, posteriors, "ark:theirs")
        distances.append(np.abs(read("ark:theirs")["s"] - read("ark:ours/trans.1")["s"]).mean())
    assert distances[0] < 0.5 * distances[1], distances


@pytest.mark.parametrize("command", ["decode", "align"])
def test_transforms_beat_plain_fmllr_in_decode_sh(libri5k, recipe, jud, here, command):
    """On real speech, with a model that has CMN and LDA. Both searches are narrow, to be quick."""
    model, data = libri5k / "exp/tri3", speakers_of(libri5k, "6295c02", here / "data")
    (data / "feats.scp").write_text((data / "feats.scp").read_text().replace("../shared", str(libri5k.parent)))
    (here / "path.sh").write_text("export PATH=$PATH:$PWD/utils LC_ALL=C\n")
    shell("bash", "-c", "utils/utt2spk_to_spk2utt.pl data/utt2spk >data/spk2utt && steps/compute_cmvn_stats.sh data")
    shutil.copytree(model, "tri3", copy_function=os.symlink)
    (here / "tri3").chmod(0o755)
    found, symbols = {}, read_symbols(model / "graph/words.txt")
    if command == "decode":
        jud("decode", "--model", model, model / "graph", data, "ours")
        jud("decode", "--method=none", "--adapt=fmllr", "--model", model, model / "graph", data, "plain")
    else:
        jud("align", "--model", model, libri5k / "lang", data, "ours")
        shell("steps/align_fmllr.sh", "--nj", "1", data, libri5k / "lang", model, "plain")
    for name in ("ours", "plain"):
        search = "--nj", "1", "--max-active", "1000", "--lattice-beam", "0.5", "--skip-scoring", "true"
        shell("steps/decode.sh", *search, "--transform-dir", name, model / "graph", data, f"tri3/{name}")
        shell("lattice-best-path", "--acoustic-scale=0.0833", f"ark:gunzip -c tri3/{name}/lat.1.gz |", "ark:words")
        found[name] = wer(
            {key: [*map(symbols.get, ids)] for key, ids in read("ark:words", read_alignment).items()}, data
        )
    # With the words known, Kaldi's labels are nearly as good as ours, so an alignment wins by only a word or two.
    assert found["ours"] < found["plain"], found
