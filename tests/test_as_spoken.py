"""Speech as people make and record it: hesitations, false starts, music, lost packets, and each word's confidence."""

import numpy as np
import pytest
import soundfile
from support import read
from test_english import ctm
from test_mismatched_transcripts import AUDIO, RATE, TEXTS, UNSAID, alone, assert_near, joined, noise, times
from test_unknown_words import lexicon, ways  # noqa: F401

import kaldi_jud
from kaldi_jud import english
from kaldi_jud.alignment import paths
from kaldi_jud.alignment.gaps import Way
from kaldi_jud.alignment.rivals import Rivals
from kaldi_jud.alignment.transcript_graph import GraphCompiler
from kaldi_jud.features.dropouts import concealed
from kaldi_jud.features.held import kept_frames
from kaldi_jud.formats.kaldi.model_files import read_tree
from kaldi_jud.formats.kaldi.posteriors import read_alignment
from kaldi_jud.run.plausibility import breaks_topology
from kaldi_jud.search.graph import SearchOptions

MODEL = kaldi_jud.load_model("english")
OTHERS = f"thank you very much {UNSAID}".split()


def held(seconds):
    """One period of the reader's longest AH, again and again."""
    found = kaldi_jud.align(AUDIO[0], TEXTS[0], rate=RATE)
    _, start, end = max(
        (phone for phone in found.phones if phone.label.startswith("AH")), key=lambda phone: phone[2] - phone[1]
    )
    vowel = AUDIO[0][round((start + end) / 2 * RATE) - 200 :][:600]
    period = max(range(50, 200), key=lambda lag: vowel[:300] @ vowel[lag : lag + 300])
    return np.resize(vowel[:period], round(seconds * RATE)) + noise(seconds, 0.01)


def music(seconds):
    time, pitches = np.arange(RATE // 2) / RATE, np.resize([220, 262, 196, 294, 330, 247], 2 * seconds)
    partials = np.outer((1, 1.26, 1.5), range(1, 9))[..., None]
    notes = [(np.sin(2 * np.pi * pitch * partials * time) / partials).sum((0, 1)) for pitch in pitches]
    tune = np.concatenate([note * np.exp(-3 * time) for note in notes])
    return tune * AUDIO[0].std() / tune.std()


def powers(samples):
    statics = MODEL.front_end.tensor(kaldi_jud.Compensator(MODEL).features(samples, RATE))
    return MODEL.front_end.space.log_powers(statics).numpy()


@pytest.mark.parametrize("seed", range(6))
def test_words_added_to_or_taken_from_a_transcript_leave_the_others_as_they_were(seed):
    random = np.random.default_rng(seed)
    order = random.permutation(len(AUDIO))[:3].tolist()
    audio, _, truth = joined(*order)
    sentences, place = [TEXTS[number].split() for number in order], random.integers(3)
    is_kept = np.repeat(np.arange(3) != place if seed % 2 else [True] * 3, list(map(len, sentences)))
    added = [] if seed % 2 else random.choice(OTHERS, random.integers(2, 7), replace=False).tolist()
    sentences[place] = [] if seed % 2 else added + sentences[place]
    found = kaldi_jud.align(audio, " ".join(word for sentence in sentences for word in sentence), rate=RATE)
    assert_near(found.words, truth[is_kept])
    assert " ".join(span.label for span in found.unspoken).split() == added


def test_a_narrow_beam_loses_nothing_in_a_sentence():
    found = kaldi_jud.align(AUDIO[0], f"thank you very much {TEXTS[0]}", rate=RATE, config=kaldi_jud.Config(beam=0.5))
    assert_near(found.words, alone(0))


@pytest.mark.parametrize("seconds", [0.6, 1.3, 1.5])
def test_a_held_hesitation_is_its_word_and_kaldi_can_read_the_path(jud, tmp_path, seconds):
    audio, _, truth = joined(0, held(seconds), noise(0.3, 0.01), 1)
    soundfile.write(tmp_path / "held.wav", audio, RATE)
    (tmp_path / "held.txt").write_text(f"{TEXTS[0]} uh {TEXTS[1]}")
    jud("align", tmp_path / "held.wav", tmp_path / "out")
    words, start = ctm(tmp_path / "out/ctm"), len(AUDIO[0]) / RATE
    assert words.pop(len(alone(0)))[1:] == pytest.approx((start, start + seconds), abs=0.15)
    assert_near(words, truth)
    ids = read(f"ark:gunzip -c {tmp_path}/out/ali.1.gz |", read_alignment)["held"]
    assert len(ids) == len(powers(audio)) and not breaks_topology(ids, MODEL.transitions.moves)


def test_only_a_held_sound_is_shortened():
    quiet = noise(1, 0.01)
    for sound, kept in ((held(2), range(140, 160)), (noise(2, 1), [298]), (AUDIO[1][: 2 * RATE], [298])):
        assert len(kept_frames(powers(np.append(quiet, sound)))) in kept
    assert len(kept_frames(powers(held(3)))) == 298  # with nothing quieter, it is a hum


def test_music_before_the_speech_gets_no_word():
    audio, text, truth = joined(music(5), noise(0.3, 0.01), 0)
    assert_near(kaldi_jud.align(audio, text, rate=RATE).words, truth)


def test_neither_digital_silence_nor_lost_packets_move_the_words():
    noisy = AUDIO[0] + noise(len(AUDIO[0]) / RATE, 0.3)
    plain = times(kaldi_jud.align(noisy, TEXTS[0], rate=RATE).words)
    assert np.abs(times(kaldi_jud.align(np.pad(noisy, RATE), TEXTS[0], rate=RATE).words) - 1 - plain).max() < 0.06
    arrives = np.repeat(np.random.default_rng(0).random(len(noisy) // 320 + 1) > 0.08, 320)[: len(noisy)]
    found = kaldi_jud.align(noisy * arrives, TEXTS[0], rate=RATE)
    assert np.abs(times(found.words) - plain).mean() < 0.01 and not found.doubt


def test_only_brief_zeros_amid_sound_are_filled():
    samples = np.random.default_rng(0).normal(0, 1000, RATE).astype(np.float32)
    samples[:200] = samples[1000:1320] = samples[5000:9000] = 0
    filled = concealed(samples, RATE)
    assert np.flatnonzero(filled != samples).tolist() == list(range(1000, 1320))
    assert filled[1000:1320].std() == pytest.approx(1000, rel=0.15)
    assert (concealed(samples / 2000, RATE) == samples / 2000).all()


def test_the_level_does_not_matter_to_a_model_without_cmn(jud, libri5k, tmp_path):
    audio, model = AUDIO[0] + noise(len(AUDIO[0]) / RATE, 0.3), libri5k / "exp/tri1"
    options = {"model": model, "dictionary": english.dictionary(), "mfcc_config": libri5k / "data/dev/conf/mfcc.conf"}
    usual, faint = (kaldi_jud.align(gain * audio, TEXTS[0], rate=RATE, **options) for gain in (1, 0.01))
    assert_near(faint.words, times(usual.words))


@pytest.mark.parametrize(
    ("text", "label", "likeliest"),
    [
        ("t- table", "t-", {"T"}),
        ("th-, uh, think", "th-", {"TH"}),
        ("s-", "s-", {"S", "SH"}),
        ("c- city", "c-", {"S"}),
        ("c- c- cat", "c-", {"K"}),
        ("ph-", "ph-", {"F"}),
        ("e[ven]- so", "e[ven]-", {"IY1"}),
        ("stra- strange", "stra-", {"S", "S T", "S T R", "S T R EY1"}),
    ],
)
def test_a_fragment_keeps_its_hyphen_and_starts_its_word(lexicon, text, label, likeliest):  # noqa: F811
    word = lexicon.words(text)[0]
    sounds = ways(lexicon, word)
    assert word.text == label and word.is_known
    assert {way for way, (_, cost, _) in zip(sounds, word.pronunciations, strict=True) if not cost} == likeliest
    assert any(letter in label for letter in "aeiou") or not any(set(way) & set("AEIOU") for way in sounds)


def test_a_dash_or_a_dictionarys_own_entry_is_no_fragment(lexicon):  # noqa: F811
    assert [word.text for word in lexicon.words("well-known")] == ["well-known"]
    assert ways(lexicon, lexicon.words("table-- no")[0]) == ["T EY1 B AH0 L"]
    listed = lexicon.updated({"t-": lexicon.words("tea")[0].pronunciations})
    assert ways(listed, listed.words("t- table")[0]) == ["T IY1"]


def test_a_words_share_of_the_lattice_is_that_of_sampled_paths(lexicon):  # noqa: F811
    random = np.random.default_rng(0)
    compiler = GraphCompiler(read_tree(english.MODEL / "tree"), MODEL.transitions, "", lexicon)
    compiled, scores = compiler.compile(lexicon.words("we sea")), random.normal(0, 3, (50, MODEL.acoustic.num_pdfs))
    graph = compiled.allowing(Way.WORDS)
    found = graph.search([MODEL.front_end.tensor(scores)], SearchOptions(0.1, 1e5, 9999, True, lattice_beam=30.0))
    lattice, shares = found.lattice, found.lattice.posteriors()
    leaving = [np.flatnonzero(lattice.sources == node) for node in range(len(lattice.frames))]

    def owners(links):
        arcs = lattice.arcs[links]
        return compiled.owners[compiled.slots[arcs[graph.arcs["input"][arcs] > 0]]]

    def edges(links):
        return np.array([run[1:] for run in paths.runs(owners(links)) if run[0] >= 0])

    def sampled():
        node, links = 0, []
        while len(ways_on := leaving[node]):
            links.append(random.choice(ways_on, p=shares[ways_on] / shares[ways_on].sum()))
            node = lattice.targets[links[-1]]
        return links

    best = edges(found.path)
    drawn = np.array([edges(sampled()) for _ in range(1000)]) - best
    expected = (np.abs(drawn) <= 5).mean(0).prod(1)
    assert expected.min() > 0.02 and expected.max() < 0.9
    rivals = Rivals(compiled, lattice)
    assert rivals.sureness(paths.runs(owners(found.path)))[best[:, 0]] == pytest.approx(expected, abs=0.05)
    arcs, ends = lattice.arcs[found.path], drawn[:, 0, 1][np.abs(drawn[:, 0, 1]) <= 16]
    moments = rivals.onset_moments(compiled.slots[arcs[graph.arcs["input"][arcs] > 0]])
    assert np.array(moments)[:, best[0, 1]] == pytest.approx([ends.mean(), np.sqrt(ends.var() + 0.5)], abs=0.4)


def test_a_wrong_word_has_the_least_confidence_and_another_text_is_doubtful(jud, tmp_path):
    words = TEXTS[1].split()
    place = int(np.diff(alone(1)).argmax())
    words[place] = "photographs"
    for name, text in (("right", TEXTS[1]), ("word", " ".join(words)), ("other", TEXTS[0])):
        soundfile.write(tmp_path / f"{name}.wav", AUDIO[1], RATE)
        (tmp_path / f"{name}.txt").write_text(text)
    assert "1 doubtful" in jud("align", tmp_path, tmp_path / "out").err
    rows = [line.split() for line in (tmp_path / "out/ctm").read_text().splitlines()]
    right, word, other = (np.array([float(r[5]) for r in rows if r[0] == name]) for name in ("right", "word", "other"))
    assert right.mean() > 0.75 and other.mean() < 0.2 and word.argmin() == place and word[place] < 0.3
    row = (tmp_path / "out/utterances.csv").read_text().splitlines()[3].split(",")
    assert float(row[-2]) == pytest.approx(word.mean(), abs=0.01) and row[-1].startswith("photographs@")
    assert kaldi_jud.align(tmp_path / "right.wav", TEXTS[1]).confidences == pytest.approx(right, abs=0.006)
