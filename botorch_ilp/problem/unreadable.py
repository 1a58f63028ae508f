"""Internal exceptions, which say that a faster or exact method does not apply to a call.

The code that chose the method catches them, and falls back on a more general one.
"""


class UnreadableError(Exception):
    """Some part of an acquisition function or its model has no form that we can compute with.

    The message is a noun phrase that names the part, such as "an objective that is constant", so
    that it can be put into a sentence for the user.
    """


def mismatch(theirs: float, ours: float) -> UnreadableError:
    """The error for a point at which the caller's function and our reading of it disagree.

    Args:
        theirs: The value of the caller's acquisition function.
        ours: The value, or the upper bound, that we computed from the model's parameters.
    """
    return UnreadableError(
        f"the model, since the acquisition function gives {theirs:.9g} at a point where its "
        f"parameters imply {ours:.9g} (from stale caches, a wrong `register_kernel`, or a nearly "
        "singular kernel matrix)"
    )


class NoGradientError(Exception):
    """Autograd cannot differentiate the caller's code, so finite differences must be used."""
