"""How the search's functions are compiled."""

from collections.abc import Callable
from typing import TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable)

# Sums and minima may be reordered, so that they vectorise. Infinities keep their meaning. Nothing
# allocates, so reference counting is off.
OPTIONS = {
    "fastmath": {"reassoc", "contract", "nsz", "nnan"},
    "error_model": "numpy",
    "_nrt": False,
}


def compiled(function: Function) -> Function:
    """Compile `function` into whichever compiled function calls it.

    Compilation slows with every array in the tuples that are passed, used or not.
    """
    return register_jitable(no_cfunc_wrapper=True, **OPTIONS)(function)


def inlined(function: Function) -> Function:
    """For functions near the top: each level of calls optimises all the code below it again."""
    return numba.njit(inline="always")(function)
