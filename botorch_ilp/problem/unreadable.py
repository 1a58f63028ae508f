"""The signals for a fallback."""


class UnreadableError(Exception):
    """Some part of an acquisition function cannot be encoded. The message names it."""


def mismatch(theirs: float, ours: float) -> UnreadableError:
    return UnreadableError(
        f"the model, since the acquisition function gives {theirs:.9g} at a point where its "
        f"parameters imply {ours:.9g} (from stale caches, a wrong `register_kernel`, or a nearly "
        "singular kernel matrix)"
    )


class NoGradientError(Exception):
    """Autograd cannot follow some part of the caller's code, so differences must serve."""
