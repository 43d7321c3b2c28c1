"""Runs kaldi-jud with a timer on each stage: stages.py OUT.json ARGUMENTS..."""

import json
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kaldi_jud.cli.main import run
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.models import gmm, kernels, sgmm
from kaldi_jud.noise import estimator
from kaldi_jud.search import viterbi

seconds: dict[str, float] = defaultdict(float)
running: list[str] = []
kernel_calls: list[tuple[int, float]] = []


def time_stage(stage: str, owner: Any, name: str) -> None:
    """A call inside another stage counts for that one."""
    function: Callable[..., Any] = getattr(owner, name)

    def timed(*arguments: Any, **options: Any) -> Any:
        running.append(stage)
        started = time.process_time()
        try:
            return function(*arguments, **options)
        finally:
            running.pop()
            seconds[stage] += 0 if running else time.process_time() - started

    setattr(owner, name, timed)


def counted_kernel(rows: Any, ends: Any, tiles: Any, *rest: Any, kernel: Any = kernels.product_logsumexp) -> None:
    started = time.process_time()
    kernel(rows, ends, tiles, *rest)
    kernel_calls.append((2 * len(rows) * tiles.size, time.process_time() - started))


def main() -> None:
    time_stage("compensation", CleanModel, "in_noise")
    for owner in (gmm.Gmm, sgmm.Sgmm):
        time_stage("scoring", owner, "log_likelihoods")
        time_stage("statistics", owner, "gaussian_posteriors")
        time_stage("statistics", owner, "moments")
    time_stage("search", viterbi.Viterbi, "advance")
    time_stage("noise updates", estimator, "update_noise")
    kernels.product_logsumexp = counted_kernel
    status = run(sys.argv[2:])
    operations, spent = map(sum, zip(*kernel_calls[1:], strict=True))  # the first call loads the kernel
    Path(sys.argv[1]).write_text(json.dumps({"seconds": seconds, "kernel": 1e-9 * operations / spent}))
    sys.exit(status)


if __name__ == "__main__":
    main()
