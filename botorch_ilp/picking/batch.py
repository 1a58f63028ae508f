"""Pick `q` points in turn, and say what the caller should be warned of."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botorch_ilp.arguments.options import check_options
from botorch_ilp.arguments.request import Choices, Request, check_request
from botorch_ilp.arguments.values import whole_number
from botorch_ilp.blas import one_blas_thread
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.picking.callers_function import CallersFunction
from botorch_ilp.picking.emptiness import explain_emptiness
from botorch_ilp.picking.from_choices import ChoicesPicker
from botorch_ilp.picking.from_grid import GridPicker
from botorch_ilp.picking.pick import Pick
from botorch_ilp.result import ILPResult


@dataclass(frozen=True)
class Batch:
    result: ILPResult
    warnings: list[str]


@one_blas_thread()
def pick_batch(
    *, q: Any, max_batch_size: Any, solver: Any, time_limit: Any, options: Any, **arguments: Any
) -> Batch:
    start = time.perf_counter()
    how = check_options(solver, time_limit, options)
    if isinstance(q, list) or getattr(q, "ndim", 0) > 1:
        raise InvalidArgumentError(
            "The second argument is `q`, the number of candidates. Pass the space by name, as "
            "`choices=` or `discrete_choices=`."
        )
    q = whole_number("q", q, 1)
    max_batch_size = whole_number("max_batch_size", max_batch_size, 1)
    request = check_request(**arguments)
    subject, domain = (
        CallersFunction(request, how.solver, how.tolerance, max_batch_size),
        request.domain,
    )
    picker = (
        ChoicesPicker(subject, domain)
        if isinstance(domain, Choices)
        else GridPicker(subject, domain)
    )

    picks: list[Pick] = []
    points, has_time_left = request.rules.pending[:0], True
    for remaining in range(q, 0, -1):
        settings = how.settings.share(1 / remaining)
        pick = picker.pick(points, settings)
        has_time_left &= settings.seconds_left > 0
        if pick is None:
            break
        picks.append(pick)
        points = np.vstack([points, pick.x])
    if not picks:
        raise explain_emptiness(request, picker.is_empty)
    result = _result(request, picks, time.perf_counter() - start)
    return Batch(result, _warnings(subject, result, q, has_time_left))


def _result(request: Request, picks: list[Pick], seconds: float) -> ILPResult:
    if isinstance(request.domain, Choices):
        candidates = request.domain.rows[[pick.row for pick in picks]]
    else:
        points = np.array([pick.x for pick in picks])[:, request.embedding.free]
        candidates = torch.tensor(points, dtype=request.dtype, device=request.device)
    dtype = candidates.dtype if candidates.is_floating_point() else request.dtype
    values = torch.tensor([pick.value for pick in picks], dtype=dtype)
    bounds = torch.fmax(_rounded_up([pick.bound for pick in picks], dtype), values)
    gaps = torch.where(bounds == values, 0.0, bounds - values)
    weakest = min(picks, key=lambda pick: pick.is_certified)
    return ILPResult(
        candidates=candidates,
        values=values.to(candidates.device),
        upper_bounds=bounds.to(candidates.device),
        gaps=gaps.to(candidates.device),
        certified=bool(weakest.is_certified),
        solver=weakest.solver,
        nodes=sum(pick.nodes for pick in picks),
        seconds=seconds,
    )


def _rounded_up(numbers: list[float], dtype: torch.dtype) -> Tensor:
    exact = torch.tensor(numbers, dtype=torch.float64)
    rounded = exact.to(dtype)
    return torch.where(rounded < exact, rounded.nextafter(rounded.new_tensor(math.inf)), rounded)


def _warnings(
    subject: CallersFunction, result: ILPResult, q: int, has_time_left: bool
) -> list[str]:
    messages = []
    if (found := len(result.candidates)) < q:
        messages.append(
            f"Requested {q=} candidates from fully discrete search space, but only {found} "
            "possible choices remain. "
        )
    if result.solver == "local_search":
        counterpart = subject.counterpart
        advice = f" The analytic {counterpart[0]} would be proved." if counterpart else ""
        messages.append(
            "The candidates come from a local search and are not proved optimal: the space is too "
            f"large to enumerate, and the integer program cannot encode {subject.obstacle}.{advice}"
        )
    elif not result.values.isfinite().all() and not result.certified:
        messages.append("The acquisition function is NaN or infinite, so nothing is proved.")
    elif not result.certified:
        cause = "`time_limit` ended the search. Raise it"
        if has_time_left:
            cause = "rounding exceeds the tolerance. Give the model more noise"
        messages.append(
            "The candidates are feasible but not proved optimal, with a gap of "
            f"{result.gaps.max():.3g} to the upper bound: {cause} for a proof."
        )
    return messages
