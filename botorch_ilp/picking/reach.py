"""Tell from the model and the space that no proof is in reach, before any tree is laid out.

Patches must be short in every column that the function depends on, so their number grows as a
product over the continuous columns. The rule errs towards trying: see docs/method.md.
"""

import math

import numpy as np

from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.grid import MAX_SUPPORTS, Grid
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.tables.ranges import prior_ranges
from botorch_ilp.solvers.local import sampling

# A column of kernel length `r` counts `log(1 + 3 r)`. No proof of half a minute on one thread was
# seen past these totals, with a variance and for the mean alone.
_PATCHES_PER_LENGTH, _MOST, _MOST_FOR_A_MEAN, _SECONDS = 3.0, 18.5, 23.0, 30.0
# Chords tell apart a few observations, and any that are hardly correlated with their neighbours.
_FEW_OBSERVATIONS, _LEAST_CORRELATION = 10, 0.05
# A function that is flat to so many tolerances needs no short patches.
_FLAT = 200
# Each face of a mixture takes its own proof, of ten milliseconds or more.
_MOST_FACES = 3000
# Laying out the root of a face takes about this long for each column.
_SECONDS_PER_ROOT_COLUMN = 1e-6
_DRAWS, _FEWEST_COLUMNS = 256, 12


def is_out_of_reach(batch: Batch, grid: Grid) -> bool:
    formula, budget = batch.evaluator.formula, batch.request.options.budget
    if batch.domain.is_mixture:
        most_faces = _MOST_FACES * budget.limit / _SECONDS
        if not budget.may_give_up:  # A named solver tries whatever it can at least lay out in time.
            most_faces = budget.limit / (_SECONDS_PER_ROOT_COLUMN * grid.space.d)
        is_limited = budget.may_give_up or most_faces < MAX_SUPPORTS
        return (
            is_limited
            and batch.domain.supports.listed(min(max(most_faces, _MOST_FACES), MAX_SUPPORTS))
            is None
        )
    is_narrow = len(grid.space.continuous) < _FEWEST_COLUMNS
    if formula is None or is_narrow or not budget.may_give_up:
        return False
    X = sampling.draw(batch.search.moves, _DRAWS, np.random.default_rng(0))
    if batch.domain.patterns is not None or len(X := X[batch.domain.allows(X)]) < _DRAWS // 8:
        return False
    quantities, equalities = formula.quantities, int(batch.domain.linear.is_equality.sum())
    most = _MOST if quantities.variances else _MOST_FOR_A_MEAN
    most += math.log(max(budget.limit / _SECONDS, 1.0))
    if any(_size(gp, grid, X, equalities) <= most for gp in quantities.used):
        return False
    score = float(batch.evaluator.scores(X).max())
    bound = formula.score_bound(*prior_ranges(quantities, grid.expander(quantities)))
    return bound - score > _FLAT * (formula.target(score) - score)


def _size(gp: GaussianProcess, grid: Grid, X: Floats, equalities: int) -> float:
    """About the logarithm of the number of patches that cover `X`, for the easiest term."""
    prior, covariance = gp.structure, gp.observed_prior[1]
    is_stationary = all(term.is_stationary for term in prior.terms) and not prior.trend.any()
    if len(covariance) < _FEW_OBSERVATIONS or not is_stationary:
        return 0.0
    if np.median(np.partition(covariance, -2)[:, -2]) < _LEAST_CORRELATION * gp.typical_variance:
        return 0.0
    inputs = [j for column in grid.space.continuous for j in gp.encoding.inputs_of(column)]
    spans = np.ptp(gp.encoding.apply(X)[:, inputs], axis=0)
    lengths = [
        spans * np.sqrt(term.weights[0, inputs]) for term in prior.terms if term.weights.any()
    ]
    # Each equality may settle one column.
    sizes = [
        np.sort(np.log1p(_PATCHES_PER_LENGTH * own))[::-1][equalities:].sum() for own in lengths
    ]
    return float(min(sizes, default=0.0))
