"""Propose the next point of a run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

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
    """The arguments that say how to solve, which are not stored."""

    solver: str
    time_limit: float | None
    options: Mapping[str, Any] | None


def random_proposal(plan: Plan, record: Record, time_limit: float | None) -> Floats:
    """Depends on the seed and the record alone, so that a resumed run draws the same."""
    rng = np.random.default_rng([plan.seed, record.num_points])

    known = np.vstack([record.X, record.pending])
    coverage = None if plan.is_binary else Coverage(plan, known[is_in_space(plan, known)])

    def other_than(taken: Floats) -> Floats:
        if _varies_continuously(plan):  # A draw can land on a corner twice.
            return random_feasible_point(
                _avoiding(plan, taken), taken, 0, rng, time_limit, coverage
            )
        return random_feasible_point(plan.open_space, taken, 1, rng, time_limit, coverage)

    try:
        return other_than(known)
    except EmptySearchSpaceError:
        if not plan.allow_repeats:
            raise
    return other_than(record.X[record.has_failed])


def best_proposal(
    plan: Plan, record: Record, surrogate: Surrogate, solving: Solving
) -> tuple[Floats, Step]:
    """The optimum under the first of the attempts that leaves a feasible point."""
    function = surrogate.function_for(record.pending)
    set_observed(function, record.X)
    for space, margin, pending in _attempts(plan, record, surrogate):
        try:
            result = solve_acqf_ilp(
                function,
                margin=margin,
                X_pending=torch.from_numpy(pending),
                **vars(space),
                **vars(solving),
            )
        except (EmptySearchSpaceError, CandidateGenerationError) as error:
            failure = error
            continue
        value = surrogate.in_own_units(result.values.item())
        bound = surrogate.in_own_units(result.upper_bounds.item())
        x = numbers("candidates", result.candidates)[0]
        step = Step(
            margin=margin,
            value=value,
            bound=bound,
            gap=bound - value,
            certified=result.certified,
            seconds=result.seconds,
            point=torch.tensor(x),
            status=result.statuses[0],
        )
        return x, step
    raise failure


def _varies_continuously(plan: Plan) -> bool:
    """If so, a point can be new without any margin, which counts discrete columns only."""
    return bool(set(plan.grid.continuous) - fixed_values(plan.space.fixed_features, plan.d).keys())


def _avoiding(plan: Plan, X: Floats) -> SpaceArguments:
    avoided = np.vstack([points("X_avoid", plan.space.X_avoid, plan.d), X])
    return replace(plan.open_space, X_avoid=torch.from_numpy(avoided))


def _attempts(
    plan: Plan, record: Record, surrogate: Surrogate
) -> Iterator[tuple[SpaceArguments, int, Floats]]:
    """The space, margin and pending points to try, from the strictest to the loosest."""
    space, scheduled, is_continuous = plan.open_space, 1, _varies_continuously(plan)
    if plan.schedule is not None:
        scheduled = plan.schedule(len(record.steps) + 1, record.num_points)
        scheduled = min(whole_number("schedule(step, n_observed)", scheduled, 0), plan.d)
    margins = [*range(scheduled, 1, -1), 0 if plan.allow_repeats or is_continuous else 1]
    if plan.allow_repeats or is_continuous:
        space = _avoiding(plan, record.X[record.has_failed] if plan.allow_repeats else record.X)
    if plan.acquisition == "auto" and surrogate.centre_row is not None:
        centre = torch.from_numpy(plan.grid.snapped(record.X[[surrogate.centre_row]]))
        radius = trust_radius(plan, record, surrogate.centre_row)
        while radius < plan.d:
            yield replace(space, trust_region=(centre, radius)), margins[0], record.pending
            radius *= 2
    for margin in margins:
        yield space, margin, record.pending
    if plan.allow_repeats and len(record.pending):
        yield space, 0, record.pending[:0]
