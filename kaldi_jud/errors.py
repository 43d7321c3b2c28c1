"""The errors that users are meant to read."""


class JudError(Exception):
    """Bad input or a failed operation. The message names the cause and the fix."""


class UtteranceError(JudError):
    """A fault in one utterance: commands skip it with a warning, and count it."""
