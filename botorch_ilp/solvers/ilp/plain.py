"""The integer program of the ILP-BO paper's Eq. 14, with nothing added for speed.

Apart from its prior, the posterior mean is `sum_k c_k f(q_k)`, where the distance `q_k` to
observation `k` is linear in the point's variables. The program has a binary `s_kl` for each
observation and each value `l` that its distance can take:

    maximise sum_kl c_k f(l) s_kl    subject to    sum_l s_kl = 1,    sum_l l s_kl = q_k.

A margin needs no row if it only removes the smallest values of `l`.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, is_integral
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.problem import Problem
from botorch_ilp.problem.tables.expansion import MAX_LATTICE
from botorch_ilp.solvers.distance_rows import fold_distances
from botorch_ilp.solvers.ilp.encodings import add_one_hot
from botorch_ilp.solvers.ilp.program import Program

# A program with more variables than this is refused.
_MAX_VARIABLES = 2**23
# Two values of a distance count as one if they differ by no more than this fraction.
_DISTANCE_ROUNDING = 1e-13


class TooManyLevelsError(Exception):
    """A distance takes more values than the plain program can list."""


def plain_program(problem: Problem, offset: float, scale: float) -> Program:
    """The program whose objective is `(posterior mean - offset) / scale`.

    Raises:
        TooManyLevelsError: The distances take too many values to list.
    """
    expansion = problem.objective.expansion
    bounded_terms, other_constraints = fold_distances(problem, list(expansion.terms))
    program = Program(problem.space)
    program.offset += (expansion.offset - offset) / scale
    program.add_to_objective(expansion.linear / scale)
    for bounded in bounded_terms:
        term = bounded.term
        observations = zip(term.table.T, term.weights, bounded.lower, bounded.upper, strict=True)
        for entries, weight, lower, upper in observations:
            if term.is_lattice:
                # `lower` is infinite if no point keeps the margin. The range is then empty.
                distances = np.arange(min(lower, upper + 1), upper + 1)
            else:
                distances = _attainable_distances(problem.space, entries)
                # A folded constraint has no row, so its bounds must apply here. It is a count of
                # columns, so the entries are then whole and their sums are exact.
                if is_integral(entries):
                    distances = distances[(lower <= distances) & (distances <= upper)]
            if program.num_variables + len(distances) > _MAX_VARIABLES:
                raise TooManyLevelsError
            heights = weight * term.features(distances) / scale
            add_one_hot(program, entries, distances, heights, is_integer=True)
    program.add_constraints(other_constraints)
    return program


def _attainable_distances(space: Space, entries: Floats) -> Floats:
    """Every sum of one of the `L` entries from each column, in rising order."""
    sums = np.zeros(1)
    for column_entries in np.split(entries, space.starts[1:-1]):
        sums = np.unique(sums[:, None] + column_entries)
        differs_from_previous = np.diff(sums) > _DISTANCE_ROUNDING * sums[1:]
        sums = sums[np.append(True, differs_from_previous)]
        if len(sums) > MAX_LATTICE:
            raise TooManyLevelsError
    return sums
