"""The errors and messages that users are meant to read."""

import sys

SINGULAR = "a compensated covariance is singular. Check the features and the noise model"
DEGENERATE = "its statistics are degenerate, so a matrix is singular. Check that its features vary"
CHANGED = "was changed while the run went on. Run the same command again"
_logged: set[str] = set()


def log(message: str, level: str = "LOG") -> None:
    print(f"{level} (kaldi-jud) {message}", file=sys.stderr, flush=True)


def log_once(message: str, level: str, topic: str = "") -> None:
    """With a `topic`, only its first message is given."""
    if (topic or message) not in _logged:
        _logged.add(topic or message)
        log(message, level)


class JudError(Exception):
    """Bad input or a failed operation. The message names the cause and the fix."""


class UtteranceError(JudError):
    """A fault in one utterance: commands skip it with a warning, and count it."""
