"""The entry points."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import OptimizationWarning
from torch import Tensor

from botorch_ilp.arguments.values import LinearConstraints
from botorch_ilp.picking.batch import pick_batch
from botorch_ilp.result import ILPResult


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
    equality_constraints: LinearConstraints | None = None,
    fixed_features: Mapping[int, float] | None = None,
    X_pending: Tensor | None = None,
    solver: str = "auto",
    time_limit: float | None = 30.0,
    options: Mapping[str, Any] | None = None,
) -> tuple[Tensor, Tensor | None]:
    """Find the global optimum of an acquisition function over a discrete space, and prove it.

    The first eight arguments are those of `botorch.optim.optimize_acqf_discrete`. Without
    `choices` or `discrete_choices`, the space is `{0, 1}^d`. An `OptimizationWarning` says when
    a candidate is not proved optimal; `solve_acqf_ilp` returns the proof's details instead.

    Args:
        acq_function: An acquisition function. Neither it nor its model is changed.
        q: The number of candidates. Each becomes a pending point for the next.
        choices: An `n x d` tensor. All of these rows are searched, and no others.
        max_batch_size: The most points that `acq_function` is called on at once.
        unique: Whether to exclude earlier candidates, `X_avoid` and `X_pending`.
        return_acq_values: Whether to return the acquisition values, or `None`.
        X_avoid: An `n x d` tensor of points not to propose.
        inequality_constraints: Tuples `(indices, coefficients, rhs)`, each meaning
            `(x[indices] * coefficients).sum() >= rhs`.
        margin: Candidates differ from every observed and pending point in at least this many
            columns, counted before any input transform.
        max_distance: Candidates differ from every observed point in at most this many columns.
        trust_region: `(center, radius)`. At most `radius` columns differ from the `d` values of
            `center`.
        discrete_choices: `d` tensors, each with one column's allowed values.
        equality_constraints: Like `inequality_constraints`, with `==`.
        fixed_features: A map from column indices to the values that they must take.
        X_pending: An `n x d` tensor of points that are being evaluated. They lower the variance
            and count for the margin.
        solver: `"auto"`, `"bnb"` or `"highs"`. A named solver never falls back.
        time_limit: Seconds for the whole call, one-off compilation aside, or `None`. When they
            run out, the best point found is returned. `choices` are always searched in full.
        options: `"tolerance"`, the gap that counts as proved (1e-6); `"threads"`
            (`torch.get_num_threads()`); `"highs"`, a dict of HiGHS options.

    Returns:
        A `q x d` tensor of candidates, and their acquisition values: a scalar for one candidate,
        and otherwise `q` values.

    Raises:
        EmptySearchSpaceError: No point is feasible.
        InputDataError: An argument is malformed.
        UnsupportedError: A named solver cannot encode the problem, or it is past the size limit.

    Example:
        >>> candidate, value = optimize_acqf_ilp(PosteriorMean(model), q=1, margin=3)
    """
    arguments = dict(locals())
    del arguments["return_acq_values"]
    batch = pick_batch(**arguments)
    for message in batch.warnings:
        warnings.warn(message, OptimizationWarning, stacklevel=2)
    return batch.result.candidates, batch.result.values.squeeze(0) if return_acq_values else None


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
    equality_constraints: LinearConstraints | None = None,
    fixed_features: Mapping[int, float] | None = None,
    X_pending: Tensor | None = None,
    solver: str = "auto",
    time_limit: float | None = 30.0,
    options: Mapping[str, Any] | None = None,
) -> ILPResult:
    """`optimize_acqf_ilp`, returning the bounds and the certificate with the candidates.

    It takes the same arguments, less `return_acq_values`. It does not warn: the result tells.

    Example:
        >>> result = solve_acqf_ilp(LogExpectedImprovement(model, best_f), margin=1)
        >>> result.certified, result.gaps
    """
    return pick_batch(**locals()).result
