"""How the search's functions are compiled."""

from collections.abc import Callable
from typing import TypeVar

import numba
from numba.extending import register_jitable

from botorch_ilp import settings

Function = TypeVar("Function", bound=Callable)

# Sums and minima may be reordered, so that they vectorise. Infinities and NaN keep their
# meaning, so a comparison with NaN is false. Nothing allocates, so reference counting is off.
OPTIONS = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
INNER_OPTIONS, ENTRY_OPTIONS = dict(OPTIONS), OPTIONS | {"nogil": True}

# Our compiler rests on Numba's internals. Other releases take the stock one, which is slower.
_TESTED_RELEASES = [(0, 68)]
if numba.version_info.short in _TESTED_RELEASES and settings.current().uses_whole_linking:
    from botorch_ilp.solvers.jit import linking

    INNER_OPTIONS["pipeline_class"] = linking.LinkOnly
    ENTRY_OPTIONS["pipeline_class"] = linking.Whole


def compiled(function: Function) -> Function:
    """Compile `function` into whichever compiled function calls it.

    Compilation slows with every array in the tuples that are passed, used or not.
    """
    return register_jitable(**INNER_OPTIONS)(function)
