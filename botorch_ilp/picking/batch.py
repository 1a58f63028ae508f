"""Pick `q` points: first a whole batch, then the proofs pick by pick, and then the report."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from botorch_ilp.arguments.call import Call
from botorch_ilp.arguments.request import Request, check_call
from botorch_ilp.arguments.search_space import Choices, SearchSpace
from botorch_ilp.blas import one_blas_thread
from botorch_ilp.picking.draft import Draft, Drafted
from botorch_ilp.picking.emptiness import explain_emptiness
from botorch_ilp.picking.from_choices import ChoicesPicker
from botorch_ilp.picking.from_grid import GridPicker
from botorch_ilp.picking.pick import Pick
from botorch_ilp.picking.progress import Progress
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.status import Status
from botorch_ilp.result import ILPResult
from botorch_ilp.solvers.schedule import BatchSchedule, Budget, wall_clock


@one_blas_thread()
def pick_batch(call: Call) -> ILPResult:
    start, request, picks = wall_clock(), check_call(call), []
    with closing(Progress(request.options.progress, request.q)) as progress:
        budget = replace(request.options.budget, report=progress.report)
        domain = request.space.domain
        if isinstance(domain, Choices):
            found = _from_choices(request, ChoicesPicker(request, domain), budget)
        else:
            found = _from_grid(request, GridPicker(request, domain), budget)
        for pick in found:
            picks.append(pick)
            progress.done = len(picks)
            progress.report(None)
    if not picks:
        raise explain_emptiness(request.space)
    return _result(request.space, picks, wall_clock() - start)


def _from_choices(request: Request, picker: ChoicesPicker, budget: Budget) -> Iterator[Pick]:
    points = request.space.restrictions.pending[:0]
    while len(points) < request.q and (pick := picker.pick(points, budget)) is not None:
        yield pick
        points = np.vstack([points, pick.x])


def _from_grid(request: Request, picker: GridPicker, budget: Budget) -> Iterator[Pick]:
    points, schedule = picker.grid.probe[:0], BatchSchedule(budget, request.q)
    if request.q == 1:  # Its own schedule puts the point first.
        if (pick := picker.pick(points, None, False, schedule.budget)) is not None:
            yield pick
        return
    draft = picker.function.attempt(lambda: Draft(picker, schedule))
    while len(points) < request.q:
        drafted = picker.function.attempt(partial(draft.after, points))
        if drafted is None:
            return
        if (share := schedule.for_proof(len(points))) is None:
            assert pick is not None  # The first pick always has a share.
            pick = _as_drafted(picker, draft, drafted, points, pick)
        else:
            pick = picker.pick(
                points, drafted.x, draft.aims_at_true_value and len(points) > 0, share
            )
            assert pick is not None  # The drafted point is feasible.
            schedule.note_proof(share, pick.status)
        yield pick
        points = np.vstack([points, pick.x])


def _as_drafted(
    picker: GridPicker, draft: Draft, drafted: Drafted, picks: Floats, last: Pick
) -> Pick:
    """For a pick that has no time for a proof. Its value is our estimate if none is left at all."""
    x, value = picker.space.rounded(picker.space.domain_after(picks), drafted.x), drafted.value
    if draft.aims_at_true_value and not draft.schedule.is_overdue:
        with draft.schedule.timing("scoring"):
            value = float(picker.function.itself(picker.pending(picks)).values(x[None])[0])
    status = last.status if last.status is Status.NOT_PROVABLE else Status.TIME_LIMIT
    return Pick(x, value, math.inf, status, "local_search", 0, last.obstacle)


def _result(space: SearchSpace, picks: list[Pick], seconds: float) -> ILPResult:
    if isinstance(space.domain, Choices):
        candidates = space.domain.rows[[pick.row for pick in picks]]
    else:
        points = np.array([pick.x for pick in picks])[:, space.embedding.free]
        candidates = torch.tensor(points, dtype=space.dtype, device=space.device)
    dtype = candidates.dtype if candidates.is_floating_point() else space.dtype
    values = torch.tensor([pick.value for pick in picks], dtype=dtype)
    bounds = _rounded_up([pick.bound for pick in picks], dtype)
    gaps = torch.where(bounds == values, 0.0, bounds - values)
    unproved = [pick for pick in picks if pick.status is not Status.OPTIMAL]
    weakest = max(unproved, key=lambda pick: pick.bound - pick.value, default=picks[0])
    return ILPResult(
        candidates=candidates,
        values=values.to(candidates.device),
        upper_bounds=bounds.to(candidates.device),
        gaps=gaps.to(candidates.device),
        certified=not unproved,
        solver=weakest.solver,
        nodes=sum(pick.nodes for pick in picks),
        seconds=seconds,
        message=weakest.message,
        statuses=tuple(pick.status for pick in picks),
    )


def _rounded_up(numbers: list[float], dtype: torch.dtype) -> Tensor:
    exact = torch.tensor(numbers, dtype=torch.float64)
    nearest = exact.to(dtype)
    return torch.where(nearest < exact, nearest.nextafter(nearest.new_tensor(math.inf)), nearest)
