from typing import Any

import click

from kaldi_jud.cli.help import COMPENSATION, MACHINE
from kaldi_jud.cli.options import EXPORT_INPUTS, command, open_tables
from kaldi_jud.errors import JudError
from kaldi_jud.run.plan.request import Goal


@command(
    "MODEL NOISE OUT",
    EXPORT_INPUTS,
    settings=(*COMPENSATION, "variational", *MACHINE),
    usual="key binary mfcc-config config nj",
    examples=["exp/tri1 ark:noise.ark ark,scp:gmms.ark,gmms.scp", "--key all exp/sgmm2 ark:noise.ark noisy.mdl"],
)
@click.option("--key", help="Write one whole model file, for this entry of NOISE.")
@click.option("--binary", type=bool, default=True, metavar="BOOL", help="With --key: binary, not text.  [true]")
def compensate_model(out: str, key: str | None, binary: bool, **options: Any) -> None:
    """Write models that are compensated for the noise.

    NOISE is an rspecifier of noise models from est-noise. OUT is a table of GMMs for gmm-latgen-map, or with --key a
    GMM or SGMM2 model file. Decode features without CMVN, because the compensation has taken its place.
    """
    from kaldi_jud.output.tables import write_model, write_models

    if out.startswith(("ark:", "ark,", "scp:", "scp,")) == (key is not None):
        raise JudError(f"{out}: give a wspecifier such as ark:FILE for a table of GMMs, or --key and a plain file")
    if key is None and not binary:
        raise JudError("--binary is for --key. For a table as text, write ark,t: in OUT")
    if key is None:
        write_models(open_tables(Goal.MODEL_TABLE, options, out), out)
    else:
        write_model(open_tables(Goal.MODEL, options, out), key, out, binary)
