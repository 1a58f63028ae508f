"""Explain the arguments that only BoTorch's optimisers take, which are *foreign* to ours.

Someone who swaps `optimize_acqf` for `optimize_acqf_ilp` is told what to do with each of them,
where Python would only say that it is unexpected.
"""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from botorch_ilp.errors import ForeignArgumentError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_USE_TIME_LIMIT = "The search is global, and `time_limit` sets its effort."
_NEEDS_NO_STARTS = "The search is global, and needs no starting points."
# What the error says about each foreign argument.
_ADVICE = {
    "num_restarts": _USE_TIME_LIMIT,
    "raw_samples": _USE_TIME_LIMIT,
    "timeout_sec": _USE_TIME_LIMIT,
    "max_tries": _USE_TIME_LIMIT,
    "batch_initial_conditions": _NEEDS_NO_STARTS,
    "ic_generator": _NEEDS_NO_STARTS,
    "ic_gen_kwargs": _NEEDS_NO_STARTS,
    "gen_candidates": _NEEDS_NO_STARTS,
    "retry_on_optimization_warning": _NEEDS_NO_STARTS,
    "return_best_only": _NEEDS_NO_STARTS,
    "return_full_tree": _NEEDS_NO_STARTS,
    "post_processing_func": "List the values to round to in `discrete_dims`.",
    "acq_function_sequence": "Make one call for each function, with `X_pending`.",
}


def refusing_foreign_arguments(
    function: Callable[Arguments, Result],
) -> Callable[Arguments, Result]:
    """Decorates `function` to raise `ForeignArgumentError` for a foreign keyword argument."""

    @wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        foreign = [name for name in kwargs if name in _ADVICE]
        if foreign:
            names = " and ".join(f"`{name}`" for name in foreign)
            raise ForeignArgumentError(
                f"{names}: only BoTorch's optimisers take that, so drop it. {_ADVICE[foreign[0]]} "
                "To keep BoTorch's own call, import its optimiser from `botorch_ilp.optim`."
            )
        return function(*args, **kwargs)

    return checked
