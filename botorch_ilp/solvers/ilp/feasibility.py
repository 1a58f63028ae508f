"""Find any feasible point, or prove that there is none."""

from collections.abc import Iterator

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.batch_domain import BatchDomain
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.problem.problem import Solution
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.ilp.highs import run_highs
from botorch_ilp.solvers.ilp.program import Program

# Even past the deadline, so many parts are tried: a box that is used up takes a few.
_LEAST_PARTS = 64
_REDRAWS = 16


def find_feasible_point(domain: Domain, budget: Budget) -> Solution:
    """The nonlinear rows do not count. A part whose point is a copy is split around that."""
    stack, tried = [domain.parts()], 0
    while stack:
        if (part := next(stack[-1], None)) is None:
            stack.pop()
            continue
        if (tried := tried + 1) > _LEAST_PARTS and not budget.seconds_left:
            return Solution.of_any_point(None, is_finished=False)
        found = _find_in(part, budget)
        if found.x is not None and domain.is_duplicate(found.x[None])[0]:
            stack.append(_parts_around(part, found.x))
        elif not found.is_infeasible:
            return found
    return Solution.of_any_point(None)


def is_relaxation_empty(domain: Domain, budget: Budget) -> bool:
    """Whether one linear program shows that no point is feasible."""
    outcome = run_highs(_program(domain), budget, is_relaxed=True)
    return outcome.is_finished and outcome.bound == -np.inf


def _program(domain: Domain) -> Program:
    program = Program(domain.space)
    program.add_constraints(domain.constraints)
    if domain.is_mixture:
        _add_switches(program, domain)
    return program


def _add_switches(program: Program, domain: Domain) -> None:
    """A bit `b` for each switch, with `low b <= x <= high b`. The counts add up those bits."""
    space, supports = domain.space, domain.supports
    switches = np.flatnonzero(supports.is_switch)
    bits = program.add_variables(np.zeros(len(switches)), is_integer=True)
    for column, bit in zip(switches, bits, strict=True):
        size = np.abs(space.bounds[:, column]).max()
        entries, (low, high) = space.values * (space.column == column), supports.ends[:, column]
        program.add_sum(entries / size, 0.0, np.inf, [bit], [-low / size])
        program.add_sum(entries / size, -np.inf, 0.0, [bit], [-high / size])
    is_on = (space.values != 0) & ~space.is_continuous[space.column]
    for weights, lower, upper in zip(*domain.counts.as_sums(), strict=True):
        program.add_sum(is_on * weights[space.column], lower, upper, bits, weights[switches])


def _find_in(domain: Domain, budget: Budget) -> Solution:
    """With continuous columns, the point may be a copy."""
    space = domain.space
    if space.num_points == 1:
        return Solution.of_any_point(
            space.values if domain.keeps_explicit(space.values[None])[0] else None
        )
    program = _program(domain)
    while True:
        outcome = run_highs(program, budget)
        if outcome.solution is None:
            return Solution.of_any_point(None, outcome.is_finished)
        # HiGHS gives a corner, in which the points of a batch may coincide.
        x, others = program.values(outcome.solution), space.draw(_REDRAWS, np.random.default_rng(0))
        X = projected(domain, np.vstack([x, np.where(space.is_continuous, others, x)]))
        if (is_allowed := domain.keeps_explicit(X)).any() or (
            space.continuous and domain.is_duplicate(X)[0]
        ):
            return Solution.of_any_point(X[is_allowed.argmax()])
        if not (budget.seconds_left or (space.is_continuous | (space.sizes == 1)).all()):
            return Solution.of_any_point(None, is_finished=False)
        if not (isinstance(domain, BatchDomain) and _add_distances(program, domain, x)):
            program.exclude(program.point(outcome.solution))  # It is feasible only to HiGHS.


def _add_distances(program: Program, domain: BatchDomain, x: Floats) -> bool:
    """Make each pair of points that is too close in `x` differ enough. Says if there was any.

    A variable `z` for each column is at most 1, and is 0 if both points take the same value there.
    """
    space = domain.space
    pairs = domain.crowded_pairs(x)
    for firsts, seconds in pairs:
        differs = program.add_variables(np.zeros(len(firsts)), is_integer=False)
        for first, second, z in zip(firsts, seconds, differs, strict=True):
            in_either = np.isin(space.column, (first, second))
            for value in np.intersect1d(space.columns[first], space.columns[second]):
                takes_value = in_either & (space.values == value)
                program.add_sum(takes_value.astype(float), -np.inf, 2.0, [z], [1.0])
        program.add_row(differs, np.ones(len(differs)), max(domain.min_distance, 1), np.inf)
    return bool(pairs)


def _parts_around(domain: Domain, x: Floats) -> Iterator[Domain]:
    """Parts that hold all but the copies of the avoided point that `x` is a copy of."""
    space, rules = domain.space, domain.rules
    row = (np.abs(x - rules.avoided) <= rules.duplicate_radii).all(axis=1).argmax()
    columns, centre, reach = list(space.columns), rules.avoided[row], rules.duplicate_radii[row]
    for i, own in enumerate(space.columns):
        if space.is_continuous[i]:
            # A little more, so that the parts' ends are no copies.
            below = np.nextafter(centre[i] - 1.001 * reach[i], -np.inf)
            above = np.nextafter(centre[i] + 1.001 * reach[i], np.inf)
            others = [
                np.unique(ends) for ends in ([own[0], below], [above, own[1]]) if ends[0] <= ends[1]
            ]
            inside = np.unique(np.clip([below, above], *own))
        else:
            others, inside = [own[own != x[i]]] * (len(own) > 1), x[[i]]
        for values in others:
            yield domain.within([*columns[:i], values, *columns[i + 1 :]])
        columns[i] = inside
