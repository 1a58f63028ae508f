"""BoTorch's optimisers, under their own names and signatures, by our local search.

Change the import and nothing else. A call that we cannot serve at least as well and as soon goes to
BoTorch's own function, and the logger `botorch_ilp` says why at level `INFO`. BoTorch documents the
arguments and the results.

Each function here lists the arguments that it serves. `drop_in` gives it the signature of the
installed BoTorch's function, and hands over a call that sets any other argument. Raising
`UnsupportedError` hands a call over too, and its message is logged as the reason.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import UnsupportedError
from botorch.optim import optimize as botorch_optimize
from botorch.optim import optimize_mixed as botorch_optimize_mixed
from torch import Tensor

from botorch_ilp.arguments.call import LinearConstraints, NonlinearConstraints, SpaceArguments
from botorch_ilp.frameworks import botorch_spaces as spaces
from botorch_ilp.frameworks.botorch_search import Search, exceeds_our_effort, may_gain_by_replicates
from botorch_ilp.frameworks.hand_over import drop_in

__all__ = [
    "optimize_acqf",
    "optimize_acqf_discrete",
    "optimize_acqf_discrete_local_search",
    "optimize_acqf_list",
    "optimize_acqf_mixed",
    "optimize_acqf_mixed_alternating",
]

# The `q x d` candidates, and their acquisition values unless `return_acq_values` is false.
CandidatesAndValues = tuple[Tensor, Tensor | None]
PostProcessing = Callable[[Tensor], Tensor]

# Our one search over a `fixed_features_list` costs about as much as this many of our plain ones.
_MIXED_SEARCH_COST = 2


@drop_in(botorch_optimize.optimize_acqf)
def optimize_acqf(
    acq_function: AcquisitionFunction,
    bounds: Tensor,
    q: int,
    num_restarts: int,
    raw_samples: int | None,
    options: Mapping[str, Any] | None,
    inequality_constraints: LinearConstraints | None,
    equality_constraints: LinearConstraints | None,
    nonlinear_inequality_constraints: NonlinearConstraints | None,
    fixed_features: Mapping[int, float] | None,
    post_processing_func: PostProcessing | None,
    sequential: bool,
    timeout_sec: float | None,
    return_acq_values: bool,
) -> CandidatesAndValues:
    """`q x d` candidates in a box, and the batch's value or, if `sequential`, each one's."""
    fixed_features = fixed_features or {}
    space = SpaceArguments(
        bounds=spaces.bounds_around_fixed_values(bounds, [fixed_features]),
        fixed_features=fixed_features,
        inequality_constraints=inequality_constraints,
        equality_constraints=equality_constraints,
        nonlinear_inequality_constraints=nonlinear_inequality_constraints,
    )
    spaces.refuse_fully_fixed_batch(bounds, fixed_features, q)
    search = Search(
        acq_function=acq_function,
        space=space,
        output_like=bounds,
        q=q,
        # With one candidate, BoTorch takes constraints across the batch in either mode.
        sequential=bool(sequential) and q != 1,
        options=options,
        timeout_sec=timeout_sec,
        post_processing_func=post_processing_func,
        botorch_can_serve=raw_samples is not None and bounds.is_floating_point(),
    )
    result = search.run()
    if not return_acq_values:
        return result.candidates, None
    if sequential:
        return result.candidates, search.sequential_values(result)
    return result.candidates, search.joint_value(result).reshape(())


@drop_in(botorch_optimize.optimize_acqf_list)
def optimize_acqf_list(
    acq_function_list: list[AcquisitionFunction],
    bounds: Tensor,
    num_restarts: int,
    raw_samples: int | None,
    options: Mapping[str, Any] | None,
    inequality_constraints: LinearConstraints | None,
    equality_constraints: LinearConstraints | None,
    nonlinear_inequality_constraints: NonlinearConstraints | None,
    fixed_features: Mapping[int, float] | None,
    fixed_features_list: list[dict[int, float]] | None,
    post_processing_func: PostProcessing | None,
    return_acq_values: bool,
) -> CandidatesAndValues:
    """One candidate and one value for each function, as `q x d` and `q` tensors.

    As in BoTorch, each function after the first is left with the earlier candidates pending.
    """
    if not acq_function_list:
        raise UnsupportedError("Its `acq_function_list` is empty.")
    if fixed_features and fixed_features_list:
        raise UnsupportedError("It has both `fixed_features` and `fixed_features_list`.")
    if fixed_features_list:
        optimize = partial(optimize_acqf_mixed, fixed_features_list=fixed_features_list)
    else:
        optimize = partial(optimize_acqf, fixed_features=fixed_features)
    X_pending = acq_function_list[0].X_pending
    already_pending = [] if X_pending is None else [X_pending]
    candidates: list[Tensor] = []
    values = []
    for function in acq_function_list:
        if candidates:
            function.set_X_pending(torch.cat([*already_pending, *candidates], dim=-2))
        candidate, value = optimize(
            function,
            bounds,
            q=1,
            num_restarts=num_restarts,
            raw_samples=raw_samples,
            options=options,
            inequality_constraints=inequality_constraints,
            equality_constraints=equality_constraints,
            nonlinear_inequality_constraints=nonlinear_inequality_constraints,
            post_processing_func=post_processing_func,
            return_acq_values=return_acq_values,
        )
        candidates.append(candidate)
        values.append(value)
    batch = torch.cat(candidates, dim=-2)
    if not return_acq_values:
        return batch, None
    return batch, torch.stack(values)


@drop_in(botorch_optimize.optimize_acqf_mixed)
def optimize_acqf_mixed(
    acq_function: AcquisitionFunction,
    bounds: Tensor,
    q: int,
    num_restarts: int,
    fixed_features_list: list[dict[int, float]],
    raw_samples: int | None,
    options: Mapping[str, Any] | None,
    inequality_constraints: LinearConstraints | None,
    equality_constraints: LinearConstraints | None,
    nonlinear_inequality_constraints: NonlinearConstraints | None,
    post_processing_func: PostProcessing | None,
    timeout_sec: float | None,
    return_acq_values: bool,
) -> CandidatesAndValues:
    """`q x d` candidates that each match one of the dicts, and the batch's value."""
    if not fixed_features_list:
        raise UnsupportedError("Its `fixed_features_list` is empty.")
    space = SpaceArguments(
        bounds=spaces.bounds_around_fixed_values(bounds, list(fixed_features_list)),
        fixed_features_list=fixed_features_list,
        inequality_constraints=inequality_constraints,
        equality_constraints=equality_constraints,
        nonlinear_inequality_constraints=nonlinear_inequality_constraints,
    )
    # BoTorch searches once for each dict that leaves a column free.
    d = bounds.shape[1]
    num_botorch_searches = sum(len(fixed_features) < d for fixed_features in fixed_features_list)
    botorch_works_harder = exceeds_our_effort(
        num_restarts, raw_samples, num_searches=num_botorch_searches / _MIXED_SEARCH_COST
    )
    search = Search(
        acq_function=acq_function,
        space=space,
        output_like=bounds,
        q=q,
        unique=not may_gain_by_replicates(acq_function),
        options=options,
        timeout_sec=timeout_sec,
        post_processing_func=post_processing_func,
        is_faster_as_black_box=botorch_works_harder,
        botorch_can_serve=raw_samples is not None and bounds.is_floating_point(),
    )
    result = search.run()
    spaces.warn_of_infeasible_fixed_features(space)
    if not return_acq_values:
        return result.candidates, None
    if q == 1:  # BoTorch then returns a scalar.
        return result.candidates, search.sequential_values(result)
    return result.candidates, search.joint_value(result)


@drop_in(botorch_optimize_mixed.optimize_acqf_mixed_alternating)
def optimize_acqf_mixed_alternating(
    acq_function: AcquisitionFunction,
    bounds: Tensor,
    discrete_dims: Mapping[int, Sequence[float]] | None,
    cat_dims: Mapping[int, Sequence[float]] | None,
    options: Mapping[str, Any] | None,
    q: int,
    raw_samples: int,
    num_restarts: int,
    post_processing_func: PostProcessing | None,
    fixed_features: Mapping[int, float] | None,
    inequality_constraints: LinearConstraints | None,
    equality_constraints: LinearConstraints | None,
    return_acq_values: bool,
) -> CandidatesAndValues:
    """`q x d` candidates in a mixed space, and the batch's value."""
    fixed_features = fixed_features or {}
    space = SpaceArguments(
        bounds=spaces.bounds_around_fixed_values(bounds, [fixed_features]),
        discrete_dims=spaces.unfixed_dims("discrete_dims", discrete_dims, fixed_features),
        cat_dims=spaces.unfixed_dims("cat_dims", cat_dims, fixed_features),
        fixed_features=fixed_features,
        inequality_constraints=inequality_constraints,
        equality_constraints=equality_constraints,
    )
    spaces.refuse_fully_fixed_batch(bounds, fixed_features, q)
    search = Search(
        acq_function=acq_function,
        space=space,
        output_like=bounds,
        q=q,
        unique=not may_gain_by_replicates(acq_function),
        options=options,
        post_processing_func=post_processing_func,
        botorch_can_serve=bounds.is_floating_point(),
    )
    result = search.run()
    if not return_acq_values:
        return result.candidates, None
    if spaces.is_relaxed_to_a_box(space, options):  # BoTorch then answers as `optimize_acqf` does.
        return result.candidates, search.sequential_values(result)
    return result.candidates, search.joint_value(result)


@drop_in(botorch_optimize.optimize_acqf_discrete)
def optimize_acqf_discrete(
    acq_function: AcquisitionFunction,
    q: int,
    choices: Tensor,
    max_batch_size: int,
    unique: bool,
    return_acq_values: bool,
    X_avoid: Tensor | None,
    inequality_constraints: LinearConstraints | None,
) -> CandidatesAndValues:
    """The `q` best rows of `choices`, and each one's value given those before it."""
    space = SpaceArguments(
        choices=choices, X_avoid=X_avoid, inequality_constraints=inequality_constraints
    )
    search = Search(
        acq_function=acq_function,
        space=space,
        output_like=choices,
        q=q,
        unique=unique,
        max_batch_size=max_batch_size,
    )
    result = search.run()
    if not return_acq_values:
        return result.candidates, None
    return result.candidates, result.values.squeeze(0)


@drop_in(botorch_optimize.optimize_acqf_discrete_local_search)
def optimize_acqf_discrete_local_search(
    acq_function: AcquisitionFunction,
    discrete_choices: list[Tensor],
    q: int,
    num_restarts: int,
    raw_samples: int,
    inequality_constraints: LinearConstraints | None,
    X_avoid: Tensor | None,
    max_batch_size: int,
    unique: bool,
    return_acq_values: bool,
) -> CandidatesAndValues:
    """`q x d` candidates on a grid, and the batch's value."""
    # BoTorch always excludes `X_avoid`, and we do so only under `unique`. For one candidate, that
    # is all that `unique` changes.
    unique = unique or q == 1
    if X_avoid is not None and not unique:
        raise UnsupportedError("It has `X_avoid`, yet its candidates may repeat.")
    output_like = spaces.empty_like_grid(discrete_choices)
    space = SpaceArguments(
        discrete_choices=discrete_choices,
        X_avoid=X_avoid,
        inequality_constraints=inequality_constraints,
    )
    search = Search(
        acq_function=acq_function,
        space=space,
        output_like=output_like,
        q=q,
        unique=unique,
        max_batch_size=max_batch_size,
        is_faster_as_black_box=exceeds_our_effort(num_restarts, raw_samples),
        # BoTorch gives every column the first one's dtype, which may truncate the others.
        botorch_can_serve=discrete_choices[0].is_floating_point(),
    )
    result = search.run()
    value = search.joint_value(result) if return_acq_values else None
    return result.candidates.to(output_like), value
