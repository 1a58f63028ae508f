"""Propose the next point of a run: a random starting point, or the acquisition function's optimum.

A *margin* is the minimum number of discrete columns in which the new point differs from every
evaluated or pending one. A margin of 1 only forbids repeats.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.exceptions import CandidateGenerationError

from botorch_ilp.arguments.call import SpaceArguments, set_observed
from botorch_ilp.arguments.values import fixed_values, numbers, points, whole_number
from botorch_ilp.errors import EmptySearchSpaceError
from botorch_ilp.loop.membership import is_in_space
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record, Step
from botorch_ilp.loop.starts import Coverage
from botorch_ilp.loop.surrogate import Surrogate
from botorch_ilp.loop.trust_region import trust_radius
from botorch_ilp.optimize import solve_acqf_ilp
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.random_point import random_feasible_point


@dataclass(frozen=True)
class Solving:
    """The arguments of `solve_acqf_ilp` that say how to solve. A saved state leaves them out."""

    solver: str
    time_limit: float | None
    options: Mapping[str, Any] | None


class _Attempt(NamedTuple):
    """Where to seek the next point: in `space`, and `margin` from the observed and `pending`."""

    space: SpaceArguments
    margin: int
    pending: Floats


def random_proposal(plan: Plan, record: Record, time_limit: float | None) -> Floats:
    """Return the `d` values of a random feasible point, a new one if any is left.

    The draw depends on the seed and the record alone, so that a resumed run draws the same.

    Raises:
        EmptySearchSpaceError: If no point is left.
    """
    rng = np.random.default_rng([plan.seed, record.num_points])
    known = np.vstack([record.X, record.pending])
    coverage = None
    if not plan.is_binary:
        coverage = Coverage(plan, known[is_in_space(plan, known)])

    def draw_other_than(excluded: Floats) -> Floats:
        if _has_free_continuous_column(plan):
            # Even a continuous draw can land on the same corner of the constraints twice.
            space = _space_avoiding(plan, excluded)
            margin = 0
        else:
            space = plan.proposal_space
            margin = 1
        return random_feasible_point(space, excluded, margin, rng, time_limit, coverage)

    try:
        return draw_other_than(known)
    except EmptySearchSpaceError:
        if not plan.allow_repeats:
            raise
    return draw_other_than(record.X[record.has_failed])


def best_proposal(
    plan: Plan, record: Record, surrogate: Surrogate, solving: Solving
) -> tuple[Floats, Step]:
    """Return the `d` values that maximise the acquisition function, and how they were chosen.

    The trust region and the margin are loosened until they leave a feasible point. If even the
    loosest attempt finds none, its error is raised.
    """
    function = surrogate.acquisition_for(record.pending)
    set_observed(function, record.X)  # The margin also holds for points that the model omits.
    for attempt in _attempts(plan, record, surrogate.centre_row):
        try:
            result = solve_acqf_ilp(
                function,
                margin=attempt.margin,
                X_pending=torch.from_numpy(attempt.pending),
                **vars(attempt.space),
                **vars(solving),
            )
        except (EmptySearchSpaceError, CandidateGenerationError) as error:
            last_error = error
            continue
        value = surrogate.to_outcome_units(result.values.item())
        upper_bound = surrogate.to_outcome_units(result.upper_bounds.item())
        x = numbers("candidates", result.candidates)[0]
        step = Step(
            margin=attempt.margin,
            value=value,
            bound=upper_bound,
            gap=upper_bound - value,
            certified=result.certified,
            seconds=result.seconds,
            point=torch.tensor(x),
            status=result.statuses[0],
        )
        return x, step
    raise last_error


def _attempts(plan: Plan, record: Record, centre_row: int | None) -> Iterator[_Attempt]:
    """Yield the attempts from the strictest to the loosest.

    First the trust region around `centre_row` doubles until it is the whole space. Then the margin
    falls. At last, if repeats are allowed, a pending point may be proposed again.
    """
    if plan.allow_repeats:
        space = _space_avoiding(plan, record.X[record.has_failed])
        min_margin = 0
    elif _has_free_continuous_column(plan):
        space = _space_avoiding(plan, record.X)
        min_margin = 0
    else:
        space = plan.proposal_space
        min_margin = 1
    # The scheduled margin and each lower one down to 2, and then the loosest that is allowed.
    margins = [*range(_scheduled_margin(plan, record), 1, -1), min_margin]

    if plan.acquisition == "auto" and centre_row is not None:
        centre = torch.from_numpy(plan.grid.snapped(record.X[[centre_row]]))
        radius = trust_radius(plan, record, centre_row)
        while radius < plan.d:
            region = replace(space, trust_region=(centre, radius))
            yield _Attempt(region, margins[0], record.pending)
            radius *= 2
    for margin in margins:
        yield _Attempt(space, margin, record.pending)
    if plan.allow_repeats and len(record.pending):
        yield _Attempt(space, margin=0, pending=record.pending[:0])


def _scheduled_margin(plan: Plan, record: Record) -> int:
    if plan.schedule is None:
        return 1
    margin = plan.schedule(len(record.steps) + 1, record.num_points)
    return min(whole_number("schedule(step, n_observed)", margin, 0), plan.d)


def _has_free_continuous_column(plan: Plan) -> bool:
    """If so, a point can be new at a margin of 0, since a margin counts discrete columns only."""
    fixed_columns = fixed_values(plan.space.fixed_features, plan.d).keys()
    return bool(set(plan.grid.continuous) - fixed_columns)


def _space_avoiding(plan: Plan, X: Floats) -> SpaceArguments:
    """Return the space for proposals, with the `n x d` points added to its `X_avoid`."""
    avoided = np.vstack([points("X_avoid", plan.space.X_avoid, plan.d), X])
    return replace(plan.proposal_space, X_avoid=torch.from_numpy(avoided))
