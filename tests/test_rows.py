"""Each row of the recipes' tables is the method that its label names."""

import json
import re
import subprocess
from collections import Counter
from dataclasses import replace
from functools import cache

import pytest
from support import CONF, GMM, ROOT, SGMM

from kaldi_jud import Config, load_model
from kaldi_jud.formats.config_file import load_config
from kaldi_jud.methods import METHODS
from kaldi_jud.run.pass_list import encode_passes
from kaldi_jud.run.plan.defaults import resolved
from kaldi_jud.run.plan.plan import plan_passes
from kaldi_jud.run.plan.request import Goal, Request

FOLLOWERS = {"default", "best", "fast"}


@cache
def rows():
    script = '. egs/common/rows.sh; for name in "${!rows[@]}"; do echo "$name ${rows[$name]}"; done'
    lines = subprocess.check_output(["bash", "-euc", script], cwd=ROOT, text=True).splitlines()
    return {
        name: {option[2:].replace("-", "_"): value for option, value in zip(words[::2], words[1::2], strict=True)}
        for name, *words in map(str.split, lines)
    }


@pytest.fixture
def plan(trained):
    """A row's settings with no 'auto' left, and the record of its passes."""

    def call(name):
        settings, directory = dict(rows()[name]), SGMM if name.startswith("jud_") else GMM
        preset = settings.pop("config", None)
        config = load_config(preset and ROOT / "conf" / f"{preset}.yaml", settings)
        model = load_model(directory, CONF, stats=trained[directory].stats)
        request = Request(Goal.WORDS, graph=True, noise=name.startswith(("known", "pcmllr")) or "update" in name)
        return resolved(config, model, request), encode_passes(plan_passes(config, model, request).passes)

    return call


def test_no_two_rows_are_the_same_run(plan):
    assert not [runs for runs, count in Counter(map(plan, rows())).items() if count > 1]


def test_a_change_of_default_cannot_change_a_papers_method(plan, monkeypatch):
    before = {name: plan(name) for name in rows().keys() - FOLLOWERS}
    others = {"method": "ut", "adapt": "cmllr", "room": "quick", "word_ins_penalty": 1.0}
    for_noise = {"alpha": 0.7, "updates": 3, "warm_start": 2, "noise_per": "speaker"}
    for name, (config, passes) in before.items():
        changed = others | (for_noise if METHODS[config.method].noise else {})
        with monkeypatch.context() as patch:
            for setting, value in changed.items():
                patch.setitem(Config.__init__.__kwdefaults__, setting, value)
            assert Config().adapt == "cmllr"
            assert plan(name) == (config, passes), name


def test_only_the_rows_that_say_so_adapt(plan):
    for name in rows().keys() - FOLLOWERS:
        kinds = {step["pass"] for step in json.loads(plan(name)[1])["passes"]}
        assert ("Cmllr" in kinds) == ("cmllr" in name.split("_")), name
        assert not kinds & {"FindRoom", "Fmllr", "HeldOutMap", "SketchNoise"}, name


@pytest.mark.parametrize("method", ["vts", "ut"])
def test_the_ut_papers_rows_update_the_noise_as_often_as_they_say(plan, method):
    for ending, count in (("_guess", 0), ("_update", 1), ("", 2)):
        config, passes = plan(f"jud_{method}{ending}")
        updates = [step for step in json.loads(passes)["passes"] if step["pass"] == "UpdateNoise"]
        assert [step["settings"]["method"] for step in updates] == [method] * count
        assert (config.method, config.alpha) == (method, 0)


@pytest.mark.parametrize(
    ("first", "second", "difference"),
    [
        ("vts", "vts_cmllr", {"adapt": "cmllr"}),
        ("none", "cmllr", {"adapt": "cmllr"}),
        ("liao_vts", "liao_joint", {"classes": 16, "speech_window": "full"}),
        ("known_evts", "known_evts_repeated", {"noise_window": "repeated"}),
        ("known_edpmc", "known_edpmc_full", {"covariance": "full"}),
        ("pcmllr_edpmc_16", "pcmllr_variational_16", {"variational": 2}),
    ],
)
def test_a_contrast_changes_one_thing(plan, first, second, difference):
    assert replace(plan(first)[0], **difference) == plan(second)[0]


def test_no_recipe_decodes_with_settings_of_its_own():
    for path in ROOT.glob("egs/*/**/*.sh"):
        if path.name != "rows.sh" and not {"data", "exp", "kaldi", "steps", "utils"} & {*path.relative_to(ROOT).parts}:
            assert not re.search(r"--(method|adapt|room|config) ", path.read_text()), path
