"""The program of the ILP-BO paper's Eq. 14, as it stands."""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.problem import Problem
from botorch_ilp.problem.tables.expansion import MAX_LATTICE
from botorch_ilp.solvers.distance_rows import fold_distances
from botorch_ilp.solvers.ilp.encodings import add_one_hot
from botorch_ilp.solvers.ilp.program import Program

_MAX_VARIABLES = 2**23


class TooManyLevelsError(Exception):
    """A distance takes more values than the plain program can list."""


def plain_program(problem: Problem, offset: float, scale: float) -> Program:
    """Its objective is the posterior mean less `offset`, over `scale`."""
    expansion = problem.objective.expansion
    blocks, others = fold_distances(problem, list(expansion.terms))
    program = Program(problem.space)
    program.offset += (expansion.offset - offset) / scale
    program.add_gains(expansion.linear / scale)
    for block in blocks:
        term = block.term
        rows = zip(term.table.T, term.weights, block.lower, block.upper, strict=True)
        for entries, weight, lower, upper in rows:
            if term.is_lattice:
                levels = np.arange(min(lower, upper + 1), upper + 1)
            else:
                levels = _attainable_sums(problem.space, entries)
            if program.num_variables + len(levels) > _MAX_VARIABLES:
                raise TooManyLevelsError
            gains = weight * term.features(levels) / scale
            add_one_hot(program, entries, levels, gains, is_integer=True)
    program.add_constraints(others)
    return program


def _attainable_sums(space: Space, entries: Floats) -> Floats:
    sums = np.zeros(1)
    for column in np.split(entries, space.starts[1:-1]):
        sums = np.unique(sums[:, None] + column)
        sums = sums[np.append(True, np.diff(sums) > 1e-13 * sums[1:])]
        if len(sums) > MAX_LATTICE:
            raise TooManyLevelsError
    return sums
