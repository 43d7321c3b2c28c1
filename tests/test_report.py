"""Reports."""

import csv

import numpy as np
import pytest
from support import GMM, SGMM, decode, keep

from kaldi_jud.reporting.plots import mean_trace
from kaldi_jud.reporting.results import bootstrap, score_directory
from kaldi_jud.search.wer import WordErrors


@pytest.mark.parametrize("naming", ["aurora", "dashes", "file"])
def test_rates_by_condition_and_group(jud, here, naming):
    """Condition n gets n of its 20 words wrong."""
    names = {"aurora": "440c020{:x}", "dashes": "utt-{:02}", "file": "u{}z"}
    keys = [names[naming].format(n + (naming == "dashes")) for n in range(14)]
    for folder in ("data", "=out"):
        (here / folder).mkdir()
    (here / "data/text").write_text("".join(f"{key} <NOISE>{' A' * 20}\n" for key in keys))
    (here / "=out/hyp.txt").write_text("".join(f"{key}{' B' * n}{' A' * (20 - n)}\n" for n, key in enumerate(keys, 1)))
    if naming == "file":
        (here / "data/utt2condition").write_text("".join(f"{key} {n:02} x\n" for n, key in enumerate(keys, 1)))
    options = ["--data=data", "--ignore=<NOISE>", "=out"]
    rows = list(csv.DictReader(jud("report", "--format=csv", *options).out.splitlines()))
    expected = {f"{n:02}": 5 * n for n in range(1, 15)} | {"A": 5, "B": 22.5, "C": 40, "D": 57.5, "all": 37.5}
    assert {row["subset"]: float(row["wer"]) for row in rows} == expected
    assert (rows[-1]["errors"], rows[-1]["words"]) == ("105", "280")
    assert rows[0]["directory"] == "'=out"
    assert "| 22.5 |" in jud("report", "--format=markdown", *options).out
    assert "57.5" in jud("report", *options).out
    jud("report", "=out", fails="--data")


def test_the_interval_is_the_binomial_one_and_ignores_repeats():
    scored = [(str(n), WordErrors(1, n % 5 == 0)) for n in range(400)]
    for repeats in (1, 14):
        rate = bootstrap(scored * repeats, 0)
        assert rate.high - rate.low == pytest.approx(2 * 196 * np.sqrt(0.2 * 0.8 / 400), rel=0.15)


def test_plots(jud, here, noisy, clean):
    for alpha in (0, 2):
        decode(jud, SGMM, keep(noisy, 2), here / str(alpha), "--method=ut", "--alpha", alpha)
    plots = ["--plot-wer=wer.svg", "--plot-trace=trace.pdf", "--plot-utterance", "awbx-001", "one.png"]
    jud("report", 0, 2, *plots)
    assert "JUD-UT" in (here / "wer.svg").read_text()
    assert (here / "trace.pdf").read_bytes().startswith(b"%PDF") and b"PNG" in (here / "one.png").read_bytes()[:4]
    jud("report", 0, 0, "--plot-wer=wer.svg", fails="repeats")
    decode(jud, SGMM, keep(clean, 2), here / "quiet", "--method=ut", "--alpha=2")
    quiet, loud = (mean_trace(score_directory(here / name, None, (), 0)) for name in ("quiet", "2"))
    assert loud > 2 * quiet


def test_a_report_is_of_what_was_decoded(jud, here, noisy):
    whole = (noisy / "feats.scp").read_text()
    wer = decode(jud, GMM, keep(noisy, 3), here / "out", "--method=none")
    (noisy / "feats.scp").write_text(whole)
    assert "9 utterances" in jud("report", "--data", noisy, "out").err
    (noisy / "text").write_text((noisy / "text").read_text().lower())
    assert score_directory(here / "out", None, (), 0).rates["all"].wer == pytest.approx(wer, abs=1e-3)
    (here / "out/ref.txt").unlink()
    assert "no hypothesis for 9 utterances" in jud("report", "out").err


def test_no_figure_exists_without_a_meaning(jud, here):
    (here / "out").mkdir()
    for name in ("ref.txt", "hyp.txt"):
        (here / "out" / name).write_text("anna-01 A\nanna-02 B\nanna-03 <UNK>\n")
    assert jud("report", "--format=csv", "out").out.splitlines()[1:] == ["out,all,0.00,,,2,0"]
    jud("report", "--ignore=A", "--ignore=B", "out", fails="no words")
