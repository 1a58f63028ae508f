"""Turn a batch's picks into tensors, and say why any is not proved."""

import math

import numpy as np
import torch
from torch import Tensor

from botorch_ilp.arguments.search_space import Choices, SearchSpace
from botorch_ilp.picking.pick import Pick, message
from botorch_ilp.problem.status import Status
from botorch_ilp.result import ILPResult


def report(
    space: SearchSpace, picks: list[Pick], has_time_to_spare: bool, seconds: float
) -> ILPResult:
    if has_time_to_spare:
        picks = [pick.given_up() for pick in picks]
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
    weakest = max(unproved, key=_weakness, default=picks[0])
    return ILPResult(
        candidates=candidates,
        values=values.to(candidates.device),
        upper_bounds=bounds.to(candidates.device),
        gaps=gaps.to(candidates.device),
        certified=not unproved,
        solver=weakest.solver,
        nodes=sum(pick.nodes for pick in picks),
        seconds=seconds,
        message=message(weakest, space, any(pick.is_cut for pick in unproved)),
        statuses=tuple(pick.status for pick in picks),
    )


def _weakness(pick: Pick) -> tuple[bool, float]:
    """The message is about a pick that is not a number, or else the one with the widest gap."""
    return pick.status is Status.NOT_A_NUMBER, pick.bound - pick.value


def _rounded_up(numbers: list[float], dtype: torch.dtype) -> Tensor:
    """A bound must stay one in the caller's dtype."""
    exact = torch.tensor(numbers, dtype=torch.float64)
    nearest = exact.to(dtype)
    return torch.where(nearest < exact, nearest.nextafter(nearest.new_tensor(math.inf)), nearest)
