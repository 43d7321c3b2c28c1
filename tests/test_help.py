"""Help, and completion by the shell."""

import re
import shlex
import shutil
import subprocess
from dataclasses import fields
from pathlib import Path

import click
import pytest
from support import CONF, GMM, SGMM, keep

from kaldi_jud import Config
from kaldi_jud.cli.main import program
from kaldi_jud.cli.topics import EVERY_SETTING, OWN, topic_of

COMMANDS = {name: command for name, command in program.commands.items() if not command.hidden}
# Another value for each setting that some command leaves out of its help.
OTHER = {
    **{"alpha": 0.3, "classes": 5, "covariance": "diag", "kappa": 2, "sampled_covariances": True, "samples": 999},
    **{"speech_window": "full", "noise_window": "repeated", "seed": 3, "base_classes": 3, "noise_method": "ut"},
    **{"updates": 1, "steps": 1, "warm_start": 1, "edge_frames": 5, "adapt_passes": 2, "adapt_noise": True},
    **{"adapt_classes": 2, "adapt_shape": "diag", "adapt_prior": 50, "codewords": 8, "streams": 2, "acwt": 0.01},
    **{"beam": 1, "max_active": 21, "word_ins_penalty": 9, "lattice_beam": 0.1, "mbr": True, "early_max_active": 21},
    **{"gselect": 1, "gselect_beam": 0.1, "early_gselect": 1, "early_substates": 5},
}


def shown(jud, *arguments):
    return re.findall(r"^  --([a-z0-9-]+)", jud(*arguments).out, re.M)


def test_every_command_is_listed_with_its_whole_summary(jud):
    page = re.sub(r"\s", "", jud("--help").out)
    for name, command in COMMANDS.items():
        assert name + re.sub(r"\s", "", command.help.split("\n\n")[0]) in page
    assert page.index("Recognise,align") < page.index("decodeRecognise") < page.index("acc-adaptiveCollect")


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_short_and_its_examples_parse(jud, name):
    command = COMMANDS[name]
    assert len(set(shown(jud, name, "--help")) - {"help-all"}) <= 12
    assert sorted(shown(jud, name, "--help-all")) == sorted(own.opts[0][2:] for own in command.offered.values())
    assert command.examples and "RANGE" not in jud(name, "--help-all").out
    for example in command.examples:
        assert example in jud(name, "-h").out
        command.make_context(name, shlex.split(example.split(" > ")[0])[2:], click.Context(program))


def test_every_setting_has_a_topic_and_is_accepted_wherever_it_was():
    assert OWN not in map(topic_of, EVERY_SETTING)
    for name in COMMANDS.keys() - {"demo", "info", "add-noise", "report", "sum-adaptive", "completion"}:
        options = [f"--{own.name.replace('_', '-')}={own.default}" for own in fields(Config)]
        options += shlex.split(COMMANDS[name].examples[0])[2:]
        assert COMMANDS[name].make_context(name, options).params["codewords"] == "512"
    assert not {"kappa", "beam", "nj"} & COMMANDS["train-ubm"].offered.keys()


@pytest.mark.parametrize(
    "line",
    [
        "est-noise --graph {model}/graph {model} noisy ark:out",
        "compute-likes --graph {model}/graph {model} noisy ark:out",
        "enhance --graph {model}/graph {model} noisy ark:out",
        "compensate-model --key awbx-000 {model} ark:noise out",
        "compute-transforms {model} ark:noise ark:out",
        "acc-stats {model} noisy out",
        "acc-adaptive {model} noisy {ali} out ark:/dev/null",
    ],
)
@pytest.mark.parametrize("model", [GMM, SGMM])
def test_a_setting_that_is_not_offered_changes_nothing(jud, here, noisy, trained, model, line):
    jud("est-noise", "--updates=0", model, keep(noisy, 2), "ark:noise")
    name, *arguments = (word.format(model=model, ali=trained[model].ali) for word in line.split())
    jud(name, *arguments)
    expected = Path("out").read_bytes()
    others = [f"--{own.replace('_', '-')}={value}" for own, value in OTHER.items() if own not in COMMANDS[name].offered]
    jud(name, "--mfcc-config", CONF, *others, *arguments)
    assert others and Path("out").read_bytes() == expected


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("a", "acc-adaptive acc-stats add-noise align"),
        ("fin", ""),
        ("align --add", "--add-words"),
        ("train-ubm --ka", ""),
        ("decode --room q", "quick"),
        ("decode --config b", "best"),
    ],
)
def test_bash_completes_commands_options_and_values(jud, typed, expected):
    if not (shutil.which("bash") and shutil.which("kaldi-jud")):
        pytest.skip("needs bash, and kaldi-jud on PATH")
    script = jud("completion", "bash").out
    script += f"COMP_WORDS=(kaldi-jud {typed}); COMP_CWORD={len(typed.split())}\n"
    script += '_kaldi_jud_completion kaldi-jud; echo "${COMPREPLY[@]}"'
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == expected.split()
