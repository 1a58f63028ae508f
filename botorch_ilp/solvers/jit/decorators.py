"""How the search's functions are compiled."""

from collections.abc import Callable
from typing import TypeVar

from numba.extending import register_jitable

from botorch_ilp.solvers.jit.linking import LinkOnly

Function = TypeVar("Function", bound=Callable)

# Sums and minima may be reordered, so that they vectorise. Infinities keep their meaning. Nothing
# allocates, so reference counting is off.
OPTIONS = {
    "fastmath": {"reassoc", "contract", "nsz", "nnan"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
INNER_OPTIONS = OPTIONS | {"pipeline_class": LinkOnly}


def compiled(function: Function) -> Function:
    """Compile `function` into whichever compiled function calls it.

    Compilation slows with every array in the tuples that are passed, used or not.
    """
    return register_jitable(**INNER_OPTIONS)(function)
