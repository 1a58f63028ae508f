"""Pick `q` points in turn."""

import math
import time
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from botorch_ilp.arguments.call import Call
from botorch_ilp.arguments.request import Request, check_call
from botorch_ilp.arguments.search_space import Choices, SearchSpace
from botorch_ilp.blas import one_blas_thread
from botorch_ilp.picking.emptiness import explain_emptiness
from botorch_ilp.picking.from_choices import ChoicesPicker
from botorch_ilp.picking.from_grid import GridPicker
from botorch_ilp.picking.hurry import pick_in_a_hurry
from botorch_ilp.picking.pick import NOT_A_NUMBER, Pick
from botorch_ilp.result import ILPResult
from botorch_ilp.solvers.settings import clock

# Picks go on in turn if they would end this far past the limit: as a share of it, or in seconds.
_GRACE_SHARE, _GRACE_SECONDS = 0.1, 0.15


@one_blas_thread()
def pick_batch(call: Call) -> ILPResult:
    start = time.perf_counter()
    request = check_call(call)
    if not (picks := _pick_in_turn(request)):
        raise explain_emptiness(request.space)
    return _result(request.space, picks, time.perf_counter() - start)


def _pick_in_turn(request: Request) -> list[Pick]:
    domain, time_limit = request.space.domain, request.options.time_limit
    settings = replace(request.options.settings, seconds_per_pick=time_limit / request.q)
    picker = (
        ChoicesPicker(request, domain)
        if isinstance(domain, Choices)
        else GridPicker(request, domain)
    )
    grace = max(_GRACE_SHARE * time_limit, _GRACE_SECONDS)
    picks: list[Pick] = []
    points, seconds = request.space.restrictions.pending[:0], 0.0
    while (remaining := request.q - len(picks)) > 0:
        left, found = settings.seconds_left, []
        is_late = left < seconds + grace / 2 and remaining * seconds > left + grace
        if is_late and isinstance(picker, GridPicker):
            found = pick_in_a_hurry(picker, points, remaining)
        if not found:
            share = settings.share(1 / remaining)
            if (pick := picker.pick(points, share)) is None:
                break
            # What a pick takes when it is given no time shows only once it overruns its share.
            found, seconds = [pick], max(clock() - share.deadline, 0.0)
        picks += found
        points = np.vstack([points, *(pick.x for pick in found)])
    return picks


def _result(space: SearchSpace, picks: list[Pick], seconds: float) -> ILPResult:
    if isinstance(space.domain, Choices):
        candidates = space.domain.rows[[pick.row for pick in picks]]
    else:
        points = np.array([pick.x for pick in picks])[:, space.embedding.free]
        candidates = torch.tensor(points, dtype=space.dtype, device=space.device)
    dtype = candidates.dtype if candidates.is_floating_point() else space.dtype
    values = torch.tensor([pick.value for pick in picks], dtype=dtype)
    proved = [pick.bound if pick.message != NOT_A_NUMBER else math.inf for pick in picks]
    bounds = torch.fmax(_rounded_up(proved, dtype), values)
    gaps = torch.where(bounds == values, 0.0, bounds - values)
    weakest = max(
        picks, key=lambda pick: (bool(pick.message), bool(pick.message) and pick.bound - pick.value)
    )
    return ILPResult(
        candidates=candidates,
        values=values.to(candidates.device),
        upper_bounds=bounds.to(candidates.device),
        gaps=gaps.to(candidates.device),
        certified=not weakest.message,
        solver=weakest.solver,
        nodes=sum(pick.nodes for pick in picks),
        seconds=seconds,
        message=weakest.message,
    )


def _rounded_up(numbers: list[float], dtype: torch.dtype) -> Tensor:
    exact = torch.tensor(numbers, dtype=torch.float64)
    rounded = exact.to(dtype)
    return torch.where(rounded < exact, rounded.nextafter(rounded.new_tensor(math.inf)), rounded)
