"""Help, and completion by the shell."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import click
import pytest
from support import CONF, GMM, SGMM, keep

from kaldi_jud.cli.help import EVERY_SETTING, OWN, topic_of
from kaldi_jud.cli.main import program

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
    assert sorted(shown(jud, name, "--help-all")) == sorted(option.opts[0][2:] for option in command.offered.values())
    assert command.examples and "RANGE" not in jud(name, "--help-all").out
    for example in command.examples:
        assert example in jud(name, "-h").out
        command.make_context(name, shlex.split(example.split(" > ")[0])[2:], click.Context(program))


def test_every_setting_has_a_topic_and_a_command_takes_only_those_that_it_offers():
    assert OWN not in map(topic_of, EVERY_SETTING)
    for name, command in COMMANDS.items():
        for setting in EVERY_SETTING:
            assert (setting in command.offered) == any(option.name == setting for option in command.params), name


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("est-noise --adapt fmllr {model} noisy ark:out", "No such option"),
        ("train-ubm --nj 2 noisy out", "No such option"),
        ("align --word-ins-penalty 1 noisy out", "No such option"),
        ("decode --kappa 2 {model}/graph noisy out", "--kappa is for the unscented transform"),
        ("decode --gselect 3 {model}/graph noisy out", "--gselect is for an SGMM2"),
        ("decode --method none --alpha 1 {model}/graph noisy out", "--alpha is for a method with a noise model"),
        ("decode --method vts --adapt-passes 2 {model}/graph noisy out", "a run that adapts"),
        ("decode --lattice-beam 3 {model}/graph noisy out", "--lattice-beam is for lattices"),
        ("est-noise --beam 9 {model} noisy ark:out", "with --graph"),
        ("compensate-model --binary false {model} ark:noise ark:out", "--binary is for --key"),
    ],
)
def test_an_option_that_would_not_act_is_refused(jud, here, noisy, line, message):
    jud(*(word.format(model=GMM) for word in line.split()), fails=message)
    assert not Path("out").exists()


@pytest.mark.parametrize("line", ["est-noise {model} noisy ark:out", "decode {model}/graph noisy out"])
def test_the_options_that_a_preset_logs_are_taken_back(jud, here, noisy, line):
    name, *arguments = (word.format(model=GMM) for word in line.split())
    keep(noisy, 1)
    logged = re.search("with (--.*)", jud(name, "--config=best", *arguments).err)[1]
    assert f"with {logged}\n" in jud(name, *logged.split(), *arguments).err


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
    others = [f"{setting}: {value}\n" for setting, value in OTHER.items() if setting not in COMMANDS[name].offered]
    Path("others.yaml").write_text("".join(others))
    jud(name, "--mfcc-config", CONF, "--config=others.yaml", *arguments)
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
