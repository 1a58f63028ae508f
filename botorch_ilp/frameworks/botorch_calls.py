"""Serve a call of one of BoTorch's optimisers by the local search, or pass it on."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import torch
from botorch.exceptions import CandidateGenerationError, InputDataError, UnsupportedError
from botorch.generation.gen import gen_candidates_scipy
from torch import Tensor

from botorch_ilp.arguments.call import Call, SpaceArguments
from botorch_ilp.picking.passes import pick_batch

Arguments = dict[str, Any]
Answer = tuple[Tensor, Tensor | None]

logger = logging.getLogger("botorch_ilp")

# Each of these promises something that only BoTorch's own search does, unless it has this value.
_USUAL: Arguments = {
    "acq_function_sequence": None,
    "batch_initial_conditions": None,
    "gen_candidates": gen_candidates_scipy,
    "ic_generator": None,
    "ic_gen_kwargs": {},
    "nonlinear_inequality_constraints": [],
    "post_processing_func": None,
    "return_best_only": True,
}
# These options say only how hard BoTorch tries, and where it starts.
_EFFORT = {
    *("alpha", "eta", "nonnegative", "n_burnin", "thinning", "seed", "topn", "sample_around_best"),
    *("sample_around_best_sigma", "sample_around_best_prob_perturb", "initialization_strategy"),
    *("maxiter", "maxfun", "maxcor", "maxls", "ftol", "gtol", "pgtol", "factr", "method", "tol"),
    *("maxiter_alternating", "maxiter_discrete", "maxiter_continuous", "maxiter_init"),
    *("max_discrete_values", "num_spray_points", "std_cont_perturbation"),
}
_BATCH_LIMITS = "init_batch_limit", "batch_limit"


def serve(
    own: Callable[[Arguments], Answer], botorchs: Callable[..., Answer], arguments: Arguments
) -> Answer:
    """Input that we refuse goes to BoTorch too, which raises its own error or takes it."""
    try:
        _check_promises(arguments)
        candidates, values = own(arguments)
    except (CandidateGenerationError, InputDataError, UnsupportedError) as error:
        logger.info(
            "BoTorch's own %s takes this call. %s",
            botorchs.__name__.removeprefix("_botorchs_"),
            error,
        )
    else:
        return candidates, values if arguments["return_acq_values"] else None
    return botorchs(**arguments)


def _check_promises(arguments: Arguments) -> None:
    for name, usual in _USUAL.items():
        given = arguments.get(name)
        if not (given is None or given is usual or (type(given) is type(usual) and given == usual)):
            raise UnsupportedError(f"It has `{name}`.")
    if others := sorted(set(arguments.get("options") or {}) - _EFFORT - set(_BATCH_LIMITS)):
        raise UnsupportedError(f"It has the `options` {others}.")


def solve(
    arguments: Arguments, like: Tensor, sequential: bool, unique: bool = True, **space: Any
) -> tuple[Tensor, Tensor]:
    """Candidates in the dtype of `like`, and the value of each given those before it."""
    options, q = arguments.get("options") or {}, arguments["q"]
    limits = [options[name] for name in _BATCH_LIMITS if options.get(name) is not None]
    rows = {
        name: arguments.get(name) for name in ("inequality_constraints", "equality_constraints")
    }
    call = Call(
        acq_function=arguments["acq_function"],
        space=SpaceArguments(**rows, **space),
        q=q,
        max_batch_size=limits[0] if limits else arguments.get("max_batch_size", 2048),
        unique=unique,
        sequential=sequential,
        # On the function's own gradients, we gain only by many starts in each call.
        needs_reading=bool(limits) or (q > 1 and not sequential),
        solver="local_search",
        time_limit=arguments.get("timeout_sec"),
        options={"progress": False},
    )
    result = pick_batch(call)
    if len(result.candidates) < q:
        raise UnsupportedError("Fewer than `q` distinct points are feasible.")
    return result.candidates.to(like), result.values


def value_of(arguments: Arguments, candidates: Tensor) -> Tensor:
    """By the caller's own function, which keeps the samples that it draws, as under BoTorch."""
    with torch.no_grad():
        return arguments["acq_function"](candidates)


def with_each_value(arguments: Arguments, candidates: Tensor, values: Tensor) -> Answer:
    """A scalar for one candidate."""
    first = value_of(arguments, candidates[None, :1])
    return candidates, values.to(first) if len(candidates) > 1 else first.reshape(())


def box(arguments: Arguments) -> Arguments:
    """BoTorch takes a fixed value whatever the bounds say, so those make room for it."""
    bounds, patterns = arguments["bounds"], arguments.get("fixed_features_list")
    fixed = arguments.get("fixed_features") or {}
    settings = [fixed, *(patterns or ())]
    if not (
        isinstance(bounds, Tensor)
        and bounds.ndim == 2
        and all(isinstance(own, Mapping) for own in settings)
    ):
        raise UnsupportedError("Its `bounds` or its fixed features have an unusual form.")
    bounds = bounds.clone()
    for column in {*fixed, *(patterns[0] if patterns else ())}:
        values: list[Any] = (
            [fixed[column]] if column in fixed else [own.get(column) for own in patterns or ()]
        )
        if all(isinstance(value, int | float) for value in values) and column in range(
            bounds.shape[1]
        ):
            bounds[0, column], bounds[1, column] = min(values), max(values)
    return {"bounds": bounds, "fixed_features": fixed, "fixed_features_list": patterns}
