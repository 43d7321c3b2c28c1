"""The errors and messages that users are meant to read."""

import sys
from functools import cache

SINGULAR = "a compensated covariance is singular. Check the features and the noise model"
DEGENERATE = "its statistics are degenerate, so a matrix is singular. Check that its features vary"


def log(message: str, level: str = "LOG") -> None:
    print(f"{level} (kaldi-jud) {message}", file=sys.stderr, flush=True)


@cache
def log_once(message: str, level: str) -> None:
    log(message, level)


class JudError(Exception):
    """Bad input or a failed operation. The message names the cause and the fix."""


class UtteranceError(JudError):
    """A fault in one utterance: commands skip it with a warning, and count it."""
