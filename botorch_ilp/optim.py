"""BoTorch's optimisers, under their own names and signatures, by our local search.

Change the import and nothing else. Arguments that set BoTorch's effort are ignored. A call that we
cannot serve at least as well goes to BoTorch's own function, and the logger `botorch_ilp` says why
at level `INFO`. BoTorch documents the arguments and the results.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import UnsupportedError
from botorch.optim import optimize as botorchs
from botorch.optim import optimize_mixed as botorchs_mixed
from torch import Tensor

from botorch_ilp.frameworks.botorch_calls import (
    Answer,
    Arguments,
    box,
    serve,
    solve,
    value_of,
    with_each_value,
)

__all__ = [
    "optimize_acqf",
    "optimize_acqf_discrete",
    "optimize_acqf_discrete_local_search",
    "optimize_acqf_list",
    "optimize_acqf_mixed",
    "optimize_acqf_mixed_alternating",
]

_Options = dict[str, Any] | None
_Linear = list[tuple[Tensor, Tensor, float]] | None
_Nonlinear = list[tuple[Callable, bool]] | None


def optimize_acqf(
    acq_function: AcquisitionFunction,
    bounds: Tensor,
    q: int,
    num_restarts: int,
    raw_samples: int | None = None,
    options: _Options = None,
    inequality_constraints: _Linear = None,
    equality_constraints: _Linear = None,
    nonlinear_inequality_constraints: _Nonlinear = None,
    fixed_features: Mapping[int, float | Tensor] | None = None,
    post_processing_func: Callable[[Tensor], Tensor] | None = None,
    batch_initial_conditions: Tensor | None = None,
    return_best_only: bool = True,
    gen_candidates: Callable | None = None,
    sequential: bool = False,
    acq_function_sequence: list[AcquisitionFunction] | None = None,
    *,
    ic_generator: Callable | None = None,
    timeout_sec: float | None = None,
    return_acq_values: bool = True,
    return_full_tree: bool = False,
    retry_on_optimization_warning: bool = True,
    **ic_gen_kwargs: Any,
) -> Answer:
    """`q x d` candidates in a box, and the batch's value or, if `sequential`, each one's."""
    return serve(_on_a_box, _botorchs_optimize_acqf, dict(locals()))


def optimize_acqf_list(
    acq_function_list: list[AcquisitionFunction],
    bounds: Tensor,
    num_restarts: int,
    raw_samples: int | None = None,
    options: _Options = None,
    inequality_constraints: _Linear = None,
    equality_constraints: _Linear = None,
    nonlinear_inequality_constraints: _Nonlinear = None,
    fixed_features: dict[int, float] | None = None,
    fixed_features_list: list[dict[int, float]] | None = None,
    post_processing_func: Callable[[Tensor], Tensor] | None = None,
    ic_generator: Callable | None = None,
    ic_gen_kwargs: dict | None = None,
    return_acq_values: bool = True,
) -> Answer:
    """A candidate and a value for each function, which is left with the earlier ones pending."""
    return serve(_for_each_function, botorchs.optimize_acqf_list, dict(locals()))


def optimize_acqf_mixed(
    acq_function: AcquisitionFunction,
    bounds: Tensor,
    q: int,
    num_restarts: int,
    fixed_features_list: list[dict[int, float]],
    raw_samples: int | None = None,
    options: _Options = None,
    inequality_constraints: _Linear = None,
    equality_constraints: _Linear = None,
    nonlinear_inequality_constraints: _Nonlinear = None,
    post_processing_func: Callable[[Tensor], Tensor] | None = None,
    batch_initial_conditions: Tensor | None = None,
    return_best_only: bool = True,
    gen_candidates: Callable | None = None,
    ic_generator: Callable | None = None,
    timeout_sec: float | None = None,
    retry_on_optimization_warning: bool = True,
    ic_gen_kwargs: dict | None = None,
    return_acq_values: bool = True,
) -> Answer:
    """`q x d` candidates that each match one of the dicts, and the batch's value."""
    return serve(_on_patterns, botorchs.optimize_acqf_mixed, dict(locals()))


def optimize_acqf_mixed_alternating(
    acq_function: AcquisitionFunction,
    bounds: Tensor,
    discrete_dims: Mapping[int, Sequence[float]] | None = None,
    cat_dims: Mapping[int, Sequence[float]] | None = None,
    options: _Options = None,
    q: int = 1,
    raw_samples: int = botorchs_mixed.RAW_SAMPLES,
    num_restarts: int = botorchs_mixed.NUM_RESTARTS,
    post_processing_func: Callable[[Tensor], Tensor] | None = None,
    sequential: bool = True,
    fixed_features: dict[int, float] | None = None,
    inequality_constraints: _Linear = None,
    equality_constraints: _Linear = None,
    return_acq_values: bool = True,
) -> Answer:
    """`q x d` candidates in a mixed space, and the batch's value."""
    return serve(_on_a_mixed_space, botorchs_mixed.optimize_acqf_mixed_alternating, dict(locals()))


def optimize_acqf_discrete(
    acq_function: AcquisitionFunction,
    q: int,
    choices: Tensor,
    max_batch_size: int = 2048,
    unique: bool = True,
    return_acq_values: bool = True,
    X_avoid: Tensor | None = None,
    inequality_constraints: _Linear = None,
) -> Answer:
    """The `q` best rows of `choices`, and each one's value given those before it."""
    return serve(_from_choices, botorchs.optimize_acqf_discrete, dict(locals()))


def optimize_acqf_discrete_local_search(
    acq_function: AcquisitionFunction,
    discrete_choices: list[Tensor],
    q: int,
    num_restarts: int = 20,
    raw_samples: int = 4096,
    inequality_constraints: _Linear = None,
    X_avoid: Tensor | None = None,
    batch_initial_conditions: Tensor | None = None,
    max_batch_size: int = 2048,
    max_tries: int = 100,
    unique: bool = True,
    return_acq_values: bool = True,
) -> Answer:
    """`q x d` candidates on a grid, and the batch's value."""
    return serve(_on_a_grid, botorchs.optimize_acqf_discrete_local_search, dict(locals()))


def _botorchs_optimize_acqf(ic_gen_kwargs: Arguments, **arguments: Any) -> Answer:
    return botorchs.optimize_acqf(**arguments, **ic_gen_kwargs)


def _on_a_box(arguments: Arguments) -> Answer:
    sequential = bool(arguments["sequential"])
    # With one candidate, BoTorch takes constraints across the batch in either mode.
    candidates, values = solve(
        arguments, arguments["bounds"], sequential and arguments["q"] > 1, **box(arguments)
    )
    if sequential:
        return with_each_value(arguments, candidates, values)
    return candidates, value_of(arguments, candidates[None]).reshape(())


def _for_each_function(arguments: Arguments) -> Answer:
    functions, fixed, patterns = (
        arguments[name] for name in ("acq_function_list", "fixed_features", "fixed_features_list")
    )
    if not functions or (fixed and patterns):
        raise UnsupportedError("It has no function, or two kinds of fixed features.")
    names = (
        "bounds",
        "num_restarts",
        "raw_samples",
        "options",
        "inequality_constraints",
        "equality_constraints",
    )
    one = (
        partial(optimize_acqf_mixed, fixed_features_list=patterns)
        if patterns
        else partial(optimize_acqf, fixed_features=fixed)
    )
    held = [] if functions[0].X_pending is None else [functions[0].X_pending]
    candidates, values = list[Any](), list[Any]()
    for function in functions:
        if candidates:
            function.set_X_pending(torch.cat([*held, *candidates], dim=-2))
        candidate, value = one(function, q=1, **{name: arguments[name] for name in names})
        candidates.append(candidate)
        values.append(value)
    return torch.cat(candidates, dim=-2), torch.stack(values)


def _on_patterns(arguments: Arguments) -> Answer:
    if not arguments["fixed_features_list"]:
        raise UnsupportedError("Its `fixed_features_list` is empty.")
    candidates, _ = solve(arguments, arguments["bounds"], True, **box(arguments))
    return candidates, _batchs_value(arguments, candidates, is_scalar=len(candidates) == 1)


def _on_a_mixed_space(arguments: Arguments) -> Answer:
    if not arguments["sequential"]:
        raise UnsupportedError("It has `sequential=False`.")
    space = box(arguments)
    for name in "discrete_dims", "cat_dims":
        listed = (arguments[name] or {}).items()
        space[name] = {
            column: values for column, values in listed if column not in space["fixed_features"]
        }
    candidates, values = solve(arguments, arguments["bounds"], True, **space)
    if not (space["discrete_dims"] or space["cat_dims"]):  # BoTorch then answers as for a box.
        return with_each_value(arguments, candidates, values)
    return candidates, _batchs_value(arguments, candidates)


def _from_choices(arguments: Arguments) -> Answer:
    choices, avoided = arguments["choices"], arguments["X_avoid"]
    found = solve(arguments, choices, True, arguments["unique"], choices=choices, X_avoid=avoided)
    return with_each_value(arguments, *found)


def _on_a_grid(arguments: Arguments) -> Answer:
    columns, avoided = arguments["discrete_choices"], arguments["X_avoid"]
    unique = arguments["unique"] or arguments["q"] == 1
    if avoided is not None and not unique:
        raise UnsupportedError("It has `X_avoid`, yet its candidates may repeat.")
    candidates, _ = solve(
        arguments, columns[0], True, unique, discrete_choices=columns, X_avoid=avoided
    )
    return candidates, _batchs_value(arguments, candidates)


def _batchs_value(arguments: Arguments, candidates: Tensor, is_scalar: bool = False) -> Tensor:
    """Only if it is wanted: that of a hypervolume doubles its cost with each point."""
    value = value_of(arguments, candidates if arguments["return_acq_values"] else candidates[:1])
    return value.reshape(()) if is_scalar else value
