"""The time and memory of a shell command, with its children."""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

PROGRAM = shlex.join([sys.executable, "-m", "kaldi_jud"])
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Usage:
    """`megabytes` is the peak of the largest process."""

    cpu: float
    wall: float
    megabytes: float
    output: str


def measure(command: str) -> Usage:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        shell = ["bash", "-o", "pipefail", "-c", command]
        process = subprocess.Popen(shell, stdout=output, stderr=log, env=os.environ | _ONE_THREAD)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - started
        output.seek(0)
        log.seek(0)
        if process.returncode:
            sys.exit(f"{command} failed:\n{log.read()[-2000:]}")
        return Usage(usage.ru_utime + usage.ru_stime, wall, usage.ru_maxrss / 1024, output.read())


def run(*arguments: object) -> float:
    """The CPU seconds of one of our commands."""
    return measure(f"{PROGRAM} {shlex.join(map(str, arguments))}").cpu
