from typing import Any

import click

from kaldi_jud import english
from kaldi_jud.cli.help import EVERY_SETTING, without
from kaldi_jud.cli.options import TABLE_INPUTS, command, open_run
from kaldi_jud.run.plan.request import Goal


@command(
    "MODEL FEATS OUT",
    TABLE_INPUTS,
    settings=without(EVERY_SETTING, "mbr codewords streams"),
    usual="graph variances draw acwt room mfcc-config utt2spk config nj",
    examples=["english recordings/ ark:clean.ark", "--graph exp/tri1/graph exp/tri1 data/test ark:clean.ark"],
)
@click.option("--variances", metavar="WSPECIFIER", help="Also write each estimate's posterior variance.")
@click.option(
    "--draw", multiple=True, metavar="WSPECIFIER", help="Also write a sample from the posterior. Can be repeated."
)
def enhance(feats: str, out: str, variances: str | None, draw: tuple[str, ...], **options: Any) -> None:
    """Estimate the features that the speech would have without noise, for a neural recogniser.

    FEATS is a Kaldi rspecifier of raw features, or any data that decode takes. OUT is a wspecifier. With --graph, or
    with the built-in model english, it recognises the speech and adapts to the speaker first. Without a graph it is
    quicker and much weaker, and MODEL can be a UBM from train-ubm.
    """
    from kaldi_jud.formats.kaldi.model_dir import named_model
    from kaldi_jud.output.tables import write_enhanced

    is_unlabelled = all(options[name] is None for name in ("graph", "ali", "post"))
    if is_unlabelled and named_model(options["model"]) == english.MODEL:
        options["graph"] = english.PHONE_GRAPH
    write_enhanced(open_run(Goal.FEATURES, feats, options, out, variances, *draw), out, variances, draw)
