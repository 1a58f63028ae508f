"""Find any feasible point of a domain with HiGHS, or prove that there is none.

Only the explicit constraints count here, and the nonlinear ones do not.

A domain may exclude some *avoided* points, such as those already observed, together with their
*duplicates*, which are the points within a small box around each. With continuous columns, the
program does not exclude those. So where HiGHS gives a duplicate, the domain is split into *parts*
that surround the box, and each part is searched in turn.
"""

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

# So many parts are searched even past the deadline. It takes a few to show that a small continuous
# space holds nothing but duplicates.
_MIN_PARTS_SEARCHED = 64
# The number of points that are tried beside each of HiGHS's, with random continuous values.
_NUM_REDRAWS = 16
# The parts around an avoided point begin at this multiple of its duplicates' radius, so that their
# ends are not duplicates.
_RADIUS_FACTOR = 1.001


def find_feasible_point(domain: Domain, budget: Budget) -> Solution:
    """A solution with a feasible point, with a proof that there is none, or out of time."""
    # The search is depth first. Each iterator gives the parts that remain of one split.
    stack = [domain.parts()]
    num_parts = 0
    while stack:
        part = next(stack[-1], None)
        if part is None:
            stack.pop()
            continue
        num_parts += 1
        if num_parts > _MIN_PARTS_SEARCHED and not budget.seconds_left:
            return Solution.of_any_point(None, is_finished=False)
        solution = _search_part(part, budget)
        if solution.x is not None and domain.is_duplicate(solution.x[None])[0]:
            stack.append(_parts_around(part, solution.x))
        elif not solution.is_infeasible:
            return solution
    return Solution.of_any_point(None)


def is_relaxation_empty(domain: Domain, budget: Budget) -> bool:
    """Whether one linear program shows that no point is feasible."""
    result = run_highs(_feasibility_program(domain), budget, is_relaxed=True)
    return result.is_finished and result.bound == -np.inf


def _search_part(domain: Domain, budget: Budget) -> Solution:
    """As `find_feasible_point`, but with continuous columns the point may be a duplicate.

    HiGHS's tolerances are wider than the domain's, so each of its points is checked. If neither it
    nor any of the points tried beside it passes, the program is tightened and solved again.
    """
    space = domain.space
    if space.num_points == 1:
        is_feasible = domain.keeps_explicit(space.values[None])[0]
        return Solution.of_any_point(space.values if is_feasible else None)

    program = _feasibility_program(domain)
    # Without a discrete choice, one cut empties the program, so the clock need not end the search.
    has_discrete_choice = not (space.is_continuous | (space.sizes == 1)).all()
    while True:
        result = run_highs(program, budget)
        if result.solution is None:
            return Solution.of_any_point(None, result.is_finished)
        x = program.values_of(result.solution)
        point = _checked_point(domain, x)
        if point is not None:
            return Solution.of_any_point(point)
        if has_discrete_choice and not budget.seconds_left:
            return Solution.of_any_point(None, is_finished=False)
        if isinstance(domain, BatchDomain) and _separate_crowded_pairs(program, domain, x):
            continue
        # These discrete values are taken to be feasible only within HiGHS's tolerances.
        program.exclude(program.levels_of(result.solution))


def _checked_point(domain: Domain, x: Floats) -> Floats | None:
    """A feasible point with the discrete values of HiGHS's point `x`, or a duplicate, or `None`.

    HiGHS gives a vertex, at which the points of a batch may coincide. So random continuous values
    are tried too. All the candidates are first projected onto the linear constraints.
    """
    space = domain.space
    draws = space.draw(_NUM_REDRAWS, np.random.default_rng(0))
    redrawn = np.where(space.is_continuous, draws, x)
    candidates = projected(domain, np.vstack([x, redrawn]))
    is_feasible = domain.keeps_explicit(candidates)
    if is_feasible.any():
        return candidates[is_feasible.argmax()]
    if space.continuous and domain.is_duplicate(candidates)[0]:
        return candidates[0]
    return None


def _feasibility_program(domain: Domain) -> Program:
    """A program without an objective, which admits every feasible point."""
    program = Program(domain.space)
    program.add_constraints(domain.constraints)
    if domain.is_mixture:
        _add_mixture_rows(program, domain)
    return program


def _add_mixture_rows(program: Program, domain: Domain) -> None:
    """Add the cardinality constraints and the semicontinuous columns of a mixture.

    A *switch* is a continuous column that is either zero or *on*, in an interval `[low, high]`. It
    gets a binary variable `b` with `low b <= x <= high b`. A discrete column is on if it takes a
    nonzero value. The cardinality constraints bound weighted counts of the columns that are on.
    """
    space = domain.space
    supports = domain.supports
    switches = np.flatnonzero(supports.is_switch)
    bits = program.add_variables(np.zeros(len(switches)), is_integer=True)
    for column, bit in zip(switches, bits, strict=True):
        scale = np.abs(space.bounds[:, column]).max()
        entries = space.values * (space.column == column)  # Their sum is the column's value.
        low, high = supports.ends[:, column]
        program.add_point_row(entries / scale, 0.0, np.inf, [bit], [-low / scale])
        program.add_point_row(entries / scale, -np.inf, 0.0, [bit], [-high / scale])

    is_level_on = (space.values != 0) & ~space.is_continuous[space.column]
    for weights, lower, upper in zip(*domain.counts.as_sums(), strict=True):
        entries = is_level_on * weights[space.column]
        program.add_point_row(entries, lower, upper, bits, weights[switches])


def _separate_crowded_pairs(program: Program, domain: BatchDomain, x: Floats) -> bool:
    """Add rows that part each pair of a batch's points that differ in too few columns in `x`.

    For each column that the pair is compared in, a variable `z` in `[0, 1]` has the rows

        [first point takes v] + [second point takes v] + z <= 2    for each value v.

    So `z` is zero where the points agree, and the sum of the `z` must reach the minimum distance.

    Returns:
        Whether there was any such pair.
    """
    space = domain.space
    pairs = domain.crowded_pairs(x)
    for first_columns, second_columns in pairs:
        differs = program.add_variables(np.zeros(len(first_columns)), is_integer=False)
        for first, second, z in zip(first_columns, second_columns, differs, strict=True):
            is_in_either = np.isin(space.column, (first, second))
            for value in np.intersect1d(space.columns[first], space.columns[second]):
                takes_value = is_in_either & (space.values == value)
                program.add_point_row(takes_value.astype(float), -np.inf, 2.0, [z], [1.0])
        program.add_row(differs, np.ones(len(differs)), max(domain.min_distance, 1), np.inf)
    return bool(pairs)


def _parts_around(domain: Domain, x: Floats) -> Iterator[Domain]:
    """Parts that cover the domain, but for the box of duplicates in which `x` lies.

    The parts for column `i` are outside the box in that column, and inside it in all earlier ones.
    """
    space = domain.space
    rules = domain.rules
    is_in_box = (np.abs(x - rules.avoided) <= rules.duplicate_radii).all(axis=1)
    box = is_in_box.argmax()
    centre = rules.avoided[box]
    radii = _RADIUS_FACTOR * rules.duplicate_radii[box]

    columns = list(space.columns)
    for i, values in enumerate(space.columns):
        if space.is_continuous[i]:
            inside, outside = _split_interval(values, centre[i], radii[i])
        else:
            inside = x[[i]]
            outside = [values[values != x[i]]] if len(values) > 1 else []
        for outside_values in outside:
            yield domain.within([*columns[:i], outside_values, *columns[i + 1 :]])
        columns[i] = inside


def _split_interval(ends: Floats, centre: float, radius: float) -> tuple[Floats, list[Floats]]:
    """The piece of an interval within `radius` of `centre`, and the up to two pieces outside it.

    Each is given by its two ends, or by one value if those are equal.
    """
    low, high = ends
    below = np.nextafter(centre - radius, -np.inf)
    above = np.nextafter(centre + radius, np.inf)
    inside = np.unique(np.clip([below, above], low, high))
    sides = [(low, below), (above, high)]
    return inside, [np.unique([start, end]) for start, end in sides if start <= end]
