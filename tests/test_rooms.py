"""Reverberation."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from support import (
    CONF,
    DEMO,
    GMM,
    SGMM,
    compute_mfcc,
    decode,
    features,
    keep,
    recogniser,
    sample,
    some_noise,
    through_passes,
    write,
)

from kaldi_jud import Compensator, Config, JudError, load_graph, load_model
from kaldi_jud.compensation.room import Room, reverberate
from kaldi_jud.corpus.clip import Clip
from kaldi_jud.corpus.sources import read_corpus
from kaldi_jud.formats.kaldi.feature_config import read_feature_spec
from kaldi_jud.formats.text import read_transcripts
from kaldi_jud.models.gaussians import Window
from kaldi_jud.noise import simulation
from kaldi_jud.noise.echo import echo_noises
from kaldi_jud.run.passes.noise import FirstGuess, SketchNoise, UnsupervisedNoise
from kaldi_jud.run.passes.room import FindRoom, SpotClean

UNTIL_THE_ROOM = [FirstGuess("utterance", 20, True), *[UnsupervisedNoise("utterance", "vts", 3)] * 2, FindRoom()]


def response_of(level, time, length=16000):
    """The direct sound, and then noise that decays."""
    times = np.arange(length) / 16000
    response = np.random.default_rng(0).standard_normal(length) * 10 ** (-3 * times / time) * (times > 0.005)
    return np.append(1, response[1:] * 10 ** (level / 20) / np.linalg.norm(response))


def in_room(level, time=0.4):
    """The demo's speech in a room, over a faint hiss."""
    random, response, matrices = np.random.default_rng(1), response_of(level, time, 8000), {}
    for path in sorted(DEMO.glob("speech/*.flac")):
        samples = simulation.apply_response(Clip(path).read()[0].astype(float), response, 16000)
        samples = simulation.mix(samples, random.standard_normal(len(samples)), 35)
        matrices[path.stem] = compute_mfcc(samples, read_feature_spec(CONF))
    return matrices


def test_the_taps_add_up_to_the_level_and_fall_in_the_time():
    taps = Room(-3, 0.5).taps(torch.arange(-2.0, 400), recogniser(GMM).front_end).numpy()
    assert taps[:3].tolist() == [0, 0, 1]
    assert 10 * np.log10(taps[3:].sum()) == pytest.approx(-3, abs=1e-3)
    assert 10 * np.log10(taps[53] / taps[3]) == pytest.approx(-60, abs=1e-2)


@pytest.mark.parametrize("model", [GMM, SGMM])
def test_no_room_changes_nothing(model):
    system = recogniser(model)
    noise = some_noise().to(system.front_end.device, torch.float64)
    dry, faint = (
        clean.in_noise(noise).mixture.gaussians for clean in (system.clean, system.clean.in_room(Room(-120, 0.3)))
    )
    np.testing.assert_allclose(faint.mean, dry.mean, atol=1e-2)
    np.testing.assert_allclose(faint.cov, dry.cov, rtol=1e-2, atol=2e-2)


def test_a_window_is_convolved_and_its_gain_is_the_derivative():
    system, room = recogniser(SGMM), Room(0, 0.1)
    gaussians, counts, front_end = system.clean.classes.gaussians, system.clean.classes.counts, system.front_end
    heard, space = reverberate(gaussians, counts, front_end, room).window, front_end.space
    # In so short a room, the last frame owes almost nothing to what came before the window.
    powers, decay = space.log_powers(gaussians.window.mean).exp(), 10**-0.6
    naive = (powers[:, 8] + sum((1 - decay) * decay ** (lag - 1) * powers[:, 8 - lag] for lag in range(1, 9))).log()
    errors = heard.mean[:, 8] - naive @ space.dct.T
    assert (errors - errors.median(0).values).abs().median() < 1e-2

    counts, step = counts.clone(), 1e-4 * torch.randn(39, dtype=torch.float64, generator=torch.manual_seed(0))
    counts[0] = 0  # so that moving it leaves the averages alone
    shifts = torch.zeros_like(gaussians.mean).index_put_((torch.tensor(0),), step)
    before, after = (
        reverberate(form, counts, front_end, room).window for form in (gaussians, gaussians.shifted(shifts))
    )
    np.testing.assert_allclose((after.mean - before.mean)[0].flatten(), before.factor[0, :, :39] @ step, atol=1e-6)


def test_striped_windows_approximate_full_ones():
    system, room = recogniser(GMM), Room(-3, 0.35)
    gaussians, counts = system.clean.classes.gaussians[:40], system.clean.classes.counts[:40]
    full = replace(gaussians, window=Window(gaussians.window.mean, gaussians.window.full_factor()))
    noise = some_noise(0).to(system.front_end.device, torch.float64)
    one, other = (
        system.clean.predictor(reverberate(form, counts, system.front_end, room), noise) for form in (gaussians, full)
    )
    np.testing.assert_allclose(one.noisy_mean, other.noisy_mean, atol=1e-6)
    assert (one.noisy_variance() / other.noisy_variance()).log().abs().median() < 0.2


def test_the_echo_follows_a_burst_and_ignores_where_blocks_start():
    front_end, room = recogniser(GMM).front_end, Room(0, 0.6)
    noise = some_noise(40).to(front_end.device, torch.float64)
    statics = noise.mean.repeat(200, 1)
    statics[50:60, 0] += 60

    def levels(start):
        found = torch.zeros(200 - start, dtype=torch.float64)
        for frames, echo in echo_noises(statics, start, 200, noise, room, front_end):
            found[frames] = echo.mean[0] - noise.mean[0]
        return found

    whole = levels(0)
    assert whole[:55].max() < 1 and whole[62:70].min() > 30 and whole[150:].max() < 1
    assert (levels(70) - whole[70:]).abs().max() < 6


@pytest.mark.parametrize("model", [GMM, SGMM])
@pytest.mark.parametrize(
    "passes", [UNTIL_THE_ROOM, [UNTIL_THE_ROOM[0], SketchNoise("utterance"), FindRoom(is_keen=True)]]
)
def test_the_room_is_found_and_a_dry_one_is_left_alone(model, passes, noisy):
    system = recogniser(model, torch.float32, room="quick")

    def room(matrices):
        return through_passes(system, passes, matrices.values()).room

    assert room(features(noisy)) is None
    assert room(in_room(-6)).level < room(in_room(6)).level


@pytest.mark.parametrize("room", [None, Room(-8, 0.35), Room(-4, 0.7), Room(0, 0.35), Room(0, 0.7)])
def test_the_room_that_frames_were_drawn_in_is_recovered(room):
    system = recogniser(GMM, torch.float32, room="quick")
    finder, noise = system.models.room_finder, some_noise(40).to(system.front_end.device, torch.float32)
    frames = sample(finder.dry.in_room(room).in_noise(noise).mixture, 2000)[0]
    assert finder.likeliest([(frames, noise)]) == room


@pytest.mark.parametrize("model", [GMM, SGMM])
def test_modelling_it_removes_errors(jud, here, noisy, model):
    write(noisy / "feats.ark", matrices := in_room(6, 0.6))
    none, quick, full = (
        decode(jud, model, noisy, here / name, "--adapt=none", "--room", name) for name in ("none", "quick", "full")
    )
    assert max(quick, full) < none
    loaded = load_model(model, CONF)
    compensator = Compensator(loaded, Config(room="full", adapt="none"))
    words = compensator.decode_speaker(list(matrices.values()), load_graph(model / "graph", loaded))
    assert words == list(read_transcripts(here / "full/hyp.txt").values())
    with pytest.raises(JudError, match="--room needs"):
        Compensator(loaded, Config(room="quick", method="vts"))


def finder(task, name):
    return recogniser(load_model(task / "exp" / name, task / "data/dev/conf/mfcc.conf"), torch.float32, room="quick")


def test_the_decay_of_a_known_room_is_recovered_from_real_speech(libri5k):
    """The room is made on the waveform. Its level is recovered only in order: see the maths page."""
    system, paths = finder(libri5k, "tri3"), sorted(libri5k.glob("audio/1272*.flac"))[:4]

    def found(level, time):
        response = response_of(level, time)
        heard = (simulation.apply_response(Clip(path).read()[0].astype(float), response, 16000) for path in paths)
        matrices = [compute_mfcc(samples, system.front_end.spec) for samples in heard]
        return through_passes(system, UNTIL_THE_ROOM, matrices).room

    assert found(-30, 0.35) is None
    faint, short, long = found(-6, 0.35), found(6, 0.35), found(3, 0.75)
    assert faint.level < short.level == pytest.approx(6, abs=3)
    assert [room.time for room in (faint, short, long)] == pytest.approx([0.35, 0.35, 0.75], abs=0.1)


@pytest.mark.parametrize("name", ["tri1", "sgmm2"])
def test_a_measured_room_is_told_from_none(libri5k, name):
    system, speakers = finder(libri5k, name), read_corpus(libri5k / "data/dev").groups("speaker")
    for condition, is_dry in (("01", True), ("05", True), ("08", False)):
        items = speakers[f"1272c{condition}"][:3]
        assert (through_passes(system, UNTIL_THE_ROOM, [item.stored() for item in items]).room is None) == is_dry


def test_quiet_speech_in_a_room_is_not_taken_for_clean(libri5k):
    system, speakers = finder(libri5k, "tri1"), read_corpus(libri5k / "data/dev").groups("speaker")
    for condition, is_clean in (("01", True), ("05", False), ("08", False)):
        matrices = [item.stored() for item in speakers[f"1272c{condition}"][:3]]
        assert through_passes(system, [*UNTIL_THE_ROOM[:-1], SpotClean()], matrices).is_clean == is_clean


def test_other_voices_are_not_taken_for_a_room(libri5k):
    """The same babble hides no room that is there."""
    system, random = finder(libri5k, "tri3"), np.random.default_rng(0)
    speech = [Clip(path).read()[0].astype(float) for path in sorted(libri5k.glob("audio/*.flac"))]
    response, found = Clip(libri5k / "responses/room_16.wav").read(0)[0], {False: [], True: []}
    for first in range(0, len(speech), 10):
        others = speech[:first] + speech[first + 10 :]
        noises = [
            simulation.babble([others[n] for n in random.choice(70, 6)], len(x), random)
            for x in speech[first : first + 4]
        ]
        for is_in_room, rooms in found.items():
            heard = (simulation.apply_response(x, response, 16000) if is_in_room else x for x in speech[first:])
            matrices = [
                compute_mfcc(simulation.mix(x, noise, 8), system.front_end.spec)
                for noise, x in zip(noises, heard, strict=False)
            ]
            rooms.append(through_passes(system, UNTIL_THE_ROOM, matrices).room is not None)
    assert sum(found[False]) <= 1 and sum(found[True]) >= 7


@pytest.mark.parametrize("name", ["gmm", "sgmm2", "sat"])
def test_python_adapts_as_the_command_does(jud, here, noisy, sat, name):
    """Eighteen utterances are more than a quick adaptation takes at once."""
    model, usual = sat if name == "sat" else DEMO / name, list(in_room(6, 0.6).values())
    write(
        noisy / "feats.ark",
        matrices := {f"u{n:02}": matrix[: 200 + 9 * n] for n, matrix in enumerate(usual + usual[:6])},
    )
    (noisy / "utt2spk").write_text("".join(f"{key} s\n" for key in matrices))
    compensator = Compensator(loaded := load_model(model, CONF))
    graph = load_graph(model / "graph", loaded)
    jud("decode", "--model", model, model / "graph", noisy, "all")
    jud("decode", "--model", model, "--adapt=none", model / "graph", noisy, "plain")
    expected, plain = (list(read_transcripts(f"{out}/hyp.txt").values()) for out in ("all", "plain"))
    assert compensator.decode_speaker(list(matrices.values()), graph) == expected != plain
    (noisy / "utt2spk").write_text("".join(f"{key} {key}\n" for key in matrices))
    jud("decode", "--model", model, model / "graph", keep(noisy, 4), "alone")
    alone = read_transcripts("alone/hyp.txt")
    assert {key: compensator.decode(matrices[key], graph) for key in alone} == alone
