"""The entry points: maximise an acquisition function, with a proof that the result is optimal.

`solve_acqf_ilp` gathers its arguments in a `Call`, which `pick_batch` checks and solves.
`optimize_acqf_ilp` is the same with BoTorch's return values, and warnings in place of a report.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import OptimizationWarning
from torch import Tensor

from botorch_ilp.arguments.call import (
    Call,
    Cardinalities,
    Dims,
    Forbidden,
    LinearConstraints,
    NonlinearConstraints,
    SpaceArguments,
)
from botorch_ilp.arguments.foreign import refusing_foreign_arguments
from botorch_ilp.picking.driver import pick_batch
from botorch_ilp.result import ILPResult


@refusing_foreign_arguments
def optimize_acqf_ilp(
    acq_function: AcquisitionFunction,
    q: int = 1,
    choices: Tensor | None = None,
    max_batch_size: int = 2048,
    unique: bool = True,
    return_acq_values: bool = True,
    X_avoid: Tensor | None = None,
    inequality_constraints: LinearConstraints | None = None,
    *,
    margin: int = 0,
    max_distance: int | None = None,
    trust_region: tuple[Tensor, int] | None = None,
    discrete_choices: Sequence[Tensor] | None = None,
    bounds: Tensor | None = None,
    discrete_dims: Dims | None = None,
    cat_dims: Dims | None = None,
    fixed_features_list: Sequence[Mapping[int, float]] | None = None,
    equality_constraints: LinearConstraints | None = None,
    nonlinear_inequality_constraints: NonlinearConstraints | None = None,
    forbidden: Forbidden | None = None,
    cardinality_constraints: Cardinalities | None = None,
    semicontinuous_dims: Sequence[int] | None = None,
    fixed_features: Mapping[int, float] | None = None,
    X_pending: Tensor | None = None,
    sequential: bool | None = None,
    solver: str = "auto",
    time_limit: float | None = 30.0,
    options: Mapping[str, Any] | None = None,
) -> tuple[Tensor, Tensor | None]:
    """Find the global optimum of an acquisition function, and prove it.

    The first eight arguments are those of `botorch.optim.optimize_acqf_discrete`. Without
    `choices`, `discrete_choices` or `bounds`, the space is `{0, 1}^d`. An `OptimizationWarning`
    says when a candidate is not proved optimal; `solve_acqf_ilp` returns the details instead.

    Args:
        acq_function: An acquisition function. Its model and its pending points stay as they
            were. It keeps any random draws that it makes, such as its sampler's seed.
        q: The number of candidates. Each becomes a pending point for the next.
        choices: An `n x d` tensor. All of these rows are searched, and no others.
        max_batch_size: The maximum number of points that `acq_function` is called on at once.
        unique: Whether to exclude earlier candidates, `X_avoid` and `X_pending`.
        return_acq_values: Whether to return the acquisition values, or `None`.
        X_avoid: An `n x d` tensor of points not to propose.
        inequality_constraints: Tuples `(indices, coefficients, rhs)`, each meaning
            `(x[indices] * coefficients).sum() >= rhs`. Indices of shape `k x 2` are
            `(point, column)` pairs, and span the batch.
        margin: Candidates differ from every observed and pending point in at least this many
            columns, counted before any input transform.
        max_distance: Candidates differ from every observed point in at most this many columns.
        trust_region: `(center, radius)`. At most `radius` columns differ from the `d` values of
            `center`.
        discrete_choices: `d` tensors, each with one column's allowed values.
        bounds: A `2 x d` box. Its columns are continuous, except those in the next two. Margins,
            distances and `forbidden` count and name discrete columns only.
        discrete_dims: `{column: values}` for the ordered discrete columns of `bounds`.
        cat_dims: Likewise for the unordered ones.
        fixed_features_list: Dicts `{column: value}`, of which a point must match one. It needs
            `bounds`.
        equality_constraints: Like `inequality_constraints`, with `==`.
        nonlinear_inequality_constraints: Pairs `(callable, True)`, each meaning `callable(x) >= 0`
            for a point `x` of shape `d`. Only points that would be the best so far are tried.
            With `(callable, False)`, it is given the `q x d` batch.
        forbidden: Dicts `{column: value or list of values}`. A point that matches every entry of
            one dict is excluded.
        cardinality_constraints: Tuples `(indices, least, most)`, each meaning that between `least`
            and `most` of those columns are not zero. A continuous column counts towards `least`
            only if it is semicontinuous.
        semicontinuous_dims: Columns of `bounds` that are exactly zero, or within their bounds.
        fixed_features: A map from column indices to the values that they must take.
        X_pending: An `n x d` tensor of points that are being evaluated. They add to those that
            `acq_function` holds, lower the variance and count for the margin.
        sequential: `True` picks one point at a time. `False` optimises the batch as a whole,
            without a proof, and every value is the batch's. `None` is `True`, unless a constraint
            spans the batch or the function takes whole batches only.
        solver: `"auto"`, or `"local_search"` for the best points without a proof or a warning.
            `"bnb"` and `"highs"` name the solver of the proof, and never fall back.
        time_limit: Seconds for the whole call, one-off compilation aside, or `None`. When they
            run out, the best point found is returned. `choices` are always searched in full.
        options: `"tolerance"`, the gap that counts as proved (1e-6, or 1e-3 with a continuous
            column); `"threads"` (`torch.get_num_threads()`); `"progress"`, whether to show a bar
            (`None`, for long calls on a terminal); `"highs"`, a dict of HiGHS options.

    Returns:
        A `q x d` tensor of candidates, and their acquisition values: a scalar for one candidate,
        and otherwise `q` values.

    Raises:
        EmptySearchSpaceError: No point is feasible.
        InputDataError: An argument is malformed.
        UnsupportedError: A named solver cannot encode the problem, or that is past the size limit.

    Example:
        >>> candidate, value = optimize_acqf_ilp(qLogNoisyExpectedImprovement(model, train_X))
    """
    result = solve_acqf_ilp(
        acq_function=acq_function,
        q=q,
        choices=choices,
        max_batch_size=max_batch_size,
        unique=unique,
        X_avoid=X_avoid,
        inequality_constraints=inequality_constraints,
        margin=margin,
        max_distance=max_distance,
        trust_region=trust_region,
        discrete_choices=discrete_choices,
        bounds=bounds,
        discrete_dims=discrete_dims,
        cat_dims=cat_dims,
        fixed_features_list=fixed_features_list,
        equality_constraints=equality_constraints,
        nonlinear_inequality_constraints=nonlinear_inequality_constraints,
        forbidden=forbidden,
        cardinality_constraints=cardinality_constraints,
        semicontinuous_dims=semicontinuous_dims,
        fixed_features=fixed_features,
        X_pending=X_pending,
        sequential=sequential,
        solver=solver,
        time_limit=time_limit,
        options=options,
    )
    # A `stacklevel` of 3 points past the decorator, at the caller.
    num_candidates = len(result.candidates)
    if num_candidates < q:
        kind = "fully discrete" if bounds is None else "the"
        warnings.warn(
            f"Requested q={int(q)} candidates from {kind} search space, but only {num_candidates} "
            "possible choices remain. ",
            OptimizationWarning,
            stacklevel=3,
        )
    if result.message:
        warnings.warn(result.message, OptimizationWarning, stacklevel=3)
    if not return_acq_values:
        return result.candidates, None
    return result.candidates, result.values.squeeze(0)


@refusing_foreign_arguments
def solve_acqf_ilp(
    acq_function: AcquisitionFunction,
    q: int = 1,
    choices: Tensor | None = None,
    max_batch_size: int = 2048,
    unique: bool = True,
    X_avoid: Tensor | None = None,
    inequality_constraints: LinearConstraints | None = None,
    *,
    margin: int = 0,
    max_distance: int | None = None,
    trust_region: tuple[Tensor, int] | None = None,
    discrete_choices: Sequence[Tensor] | None = None,
    bounds: Tensor | None = None,
    discrete_dims: Dims | None = None,
    cat_dims: Dims | None = None,
    fixed_features_list: Sequence[Mapping[int, float]] | None = None,
    equality_constraints: LinearConstraints | None = None,
    nonlinear_inequality_constraints: NonlinearConstraints | None = None,
    forbidden: Forbidden | None = None,
    cardinality_constraints: Cardinalities | None = None,
    semicontinuous_dims: Sequence[int] | None = None,
    fixed_features: Mapping[int, float] | None = None,
    X_pending: Tensor | None = None,
    sequential: bool | None = None,
    solver: str = "auto",
    time_limit: float | None = 30.0,
    options: Mapping[str, Any] | None = None,
) -> ILPResult:
    """`optimize_acqf_ilp`, returning the bounds and the certificate with the candidates.

    It takes the same arguments, except for `return_acq_values`. It does not warn of an unproved
    candidate or a short batch, since the result shows both.

    Example:
        >>> result = solve_acqf_ilp(LogExpectedImprovement(model, best_f), margin=1)
        >>> result.statuses, result.gaps, result.message
    """
    space = SpaceArguments(
        choices=choices,
        discrete_choices=discrete_choices,
        bounds=bounds,
        discrete_dims=discrete_dims,
        cat_dims=cat_dims,
        fixed_features_list=fixed_features_list,
        inequality_constraints=inequality_constraints,
        equality_constraints=equality_constraints,
        nonlinear_inequality_constraints=nonlinear_inequality_constraints,
        forbidden=forbidden,
        cardinality_constraints=cardinality_constraints,
        semicontinuous_dims=semicontinuous_dims,
        fixed_features=fixed_features,
        trust_region=trust_region,
        max_distance=max_distance,
        X_avoid=X_avoid,
    )
    call = Call(
        acq_function=acq_function,
        space=space,
        q=q,
        max_batch_size=max_batch_size,
        unique=unique,
        margin=margin,
        X_pending=X_pending,
        sequential=sequential,
        solver=solver,
        time_limit=time_limit,
        options=options,
    )
    return pick_batch(call)
