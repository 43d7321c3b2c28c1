import os
from pathlib import Path
from typing import Any

import click

from kaldi_jud.cli.help import MACHINE
from kaldi_jud.cli.options import PATH, command, open_run, paths
from kaldi_jud.run.plan.request import Goal


@command(
    "MODEL DATA_DIR",
    "mfcc-config spk-vecs",
    settings=("gselect", *MACHINE),
    usual="stereo mfcc-config nj",
    examples=["exp/tri1 data/train exp/tri1_ali clean.stats"],
)
@click.argument("files", metavar="[ALI] OUT", nargs=-1, required=True, shell_complete=paths)
@click.option("--stereo", type=PATH, metavar="DATA_DIR", help="A noisy copy, frame for frame, for stereo methods.")
def acc_stats(data_dir: Path, files: tuple[str, ...], stereo: Path | None, **options: Any) -> None:
    """Collect the clean-speech statistics that --stats takes.

    DATA_DIR is clean speech, such as the model's training data. ALI is an rspecifier of its alignments, or a folder
    with ali.*.gz. Without it, each frame goes to its best pdf.
    """
    from kaldi_jud.corpus.sources import read_corpus
    from kaldi_jud.formats.input_files import check_outputs
    from kaldi_jud.formats.statistics import write_statistics
    from kaldi_jud.formats.streams import check_writable
    from kaldi_jud.run.statistics import with_collected_statistics

    if len(files) > 2 or os.path.isdir(files[-1]) or files[-1].startswith(("ark:", "ark,", "scp:")):
        raise click.UsageError("give MODEL, DATA_DIR, any alignments, and last the file to write")
    options["ali"], out = files[0] if len(files) == 2 else None, files[-1]
    run = open_run(Goal.STATISTICS if stereo is None else Goal.STEREO_STATISTICS, data_dir, options, out)
    noisy = None if stereo is None else read_corpus(stereo)
    check_outputs([out], noisy.files() if noisy else ())
    check_writable(out)
    write_statistics(out, with_collected_statistics(run, noisy))
