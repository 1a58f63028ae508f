"""The signal for a fallback."""


class UnreadableError(Exception):
    """Some part of an acquisition function cannot be encoded. The message names it."""
