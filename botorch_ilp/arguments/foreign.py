"""Name the arguments that only BoTorch's optimisers take, for those who swap one for ours."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from botorch_ilp.errors import ForeignArgumentError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_NO_EFFORT = "The search is global, and `time_limit` sets its effort."
_REASONS = {
    **dict.fromkeys(("num_restarts", "raw_samples", "timeout_sec", "max_tries"), _NO_EFFORT),
    **dict.fromkeys(
        (
            *("batch_initial_conditions", "ic_generator", "ic_gen_kwargs", "gen_candidates"),
            *("retry_on_optimization_warning", "return_best_only", "return_full_tree"),
        ),
        "The search is global, and needs no starting points.",
    ),
    "post_processing_func": "List the values to round to in `discrete_dims`.",
    "acq_function_sequence": "Make one call for each function, with `X_pending`.",
}


def refusing_foreign_arguments(
    function: Callable[Arguments, Result],
) -> Callable[Arguments, Result]:
    @wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if foreign := [name for name in kwargs if name in _REASONS]:
            names = " and ".join(f"`{name}`" for name in foreign)
            raise ForeignArgumentError(
                f"{names}: only BoTorch's optimisers take that, so drop it. {_REASONS[foreign[0]]} "
                "To keep BoTorch's own call, import its optimiser from `botorch_ilp.optim`."
            )
        return function(*args, **kwargs)

    return checked
