"""Tell from the model and the space that no proof can finish in time, before any tree is built.

A proof covers continuous columns with *patches*: boxes that are short in every column on which the
function depends. So their number grows as a product over those columns. The rule errs towards
trying: see docs/method.md.
"""

import math

import numpy as np

from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.grid import MAX_SUPPORTS, Grid
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.tables.ranges import prior_ranges
from botorch_ilp.solvers.local import sampling

# The limits below were measured for proofs of this many seconds, on one thread.
_MEASURED_SECONDS = 30.0
# A column that is `r` lengthscales long is cut into about `1 + 3 r` pieces.
_PIECES_PER_LENGTHSCALE = 3.0
# No proof was seen past this logarithm of the number of patches.
_MAX_LOG_PATCHES = 18.5
# The same for a function of the mean alone.
_MAX_LOG_PATCHES_FOR_A_MEAN = 23.0
# Each set of a mixture's ingredients takes its own proof, of ten milliseconds or more.
_MAX_PROVED_SUPPORTS = 3000
# Building the root for one such set takes about this long for each column.
_SECONDS_PER_ROOT_COLUMN = 1e-6

# A proof is always tried with fewer continuous columns than this,
_MIN_COLUMNS = 12
# with fewer observations than this,
_MIN_OBSERVATIONS = 10
# if the typical observation is less correlated than this with its nearest neighbour,
_MIN_CORRELATION = 0.05
# and if the function varies by at most this many tolerances.
_FLAT_TOLERANCES = 200

# The random points that show how far the feasible ones extend,
_NUM_DRAWS = 256
# of which at least this many must be feasible.
_MIN_FEASIBLE_DRAWS = 32


def is_out_of_reach(batch: Batch, grid: Grid) -> bool:
    if batch.domain.is_mixture:
        return _has_too_many_supports(batch, grid)
    formula = batch.function.formula
    budget = batch.request.options.budget
    if formula is None or len(grid.space.continuous) < _MIN_COLUMNS or not budget.may_give_up:
        return False
    if batch.domain.patterns is not None:
        return False
    X = sampling.draw(batch.search.state.moves, _NUM_DRAWS, np.random.default_rng(0))
    X = X[batch.domain.keeps_explicit(X)]
    if len(X) < _MIN_FEASIBLE_DRAWS:
        return False
    quantities = formula.quantities
    max_log_patches = _MAX_LOG_PATCHES if quantities.variances else _MAX_LOG_PATCHES_FOR_A_MEAN
    max_log_patches += math.log(max(budget.limit / _MEASURED_SECONDS, 1.0))
    num_equalities = int(batch.domain.linear.is_equality.sum())
    if any(_log_patches(gp, grid, X, num_equalities) <= max_log_patches for gp in quantities.used):
        return False
    score = float(formula.scores_at(X).max())
    bound = formula.score_bound(*prior_ranges(quantities, grid.expander(quantities)))
    return bound - score > _FLAT_TOLERANCES * (formula.target(score) - score)


def _has_too_many_supports(batch: Batch, grid: Grid) -> bool:
    budget = batch.request.options.budget
    if budget.may_give_up:
        max_supports = _MAX_PROVED_SUPPORTS * budget.limit / _MEASURED_SECONDS
    else:  # A named solver tries whatever it can at least build the roots for in time.
        max_supports = budget.limit / (_SECONDS_PER_ROOT_COLUMN * grid.space.d)
        if max_supports >= MAX_SUPPORTS:
            return False
    max_supports = min(max(max_supports, _MAX_PROVED_SUPPORTS), MAX_SUPPORTS)
    return batch.domain.supports.listed(max_supports) is None


def _log_patches(gp: GaussianProcess, grid: Grid, X: Floats, num_equalities: int) -> float:
    """About the logarithm of the number of patches that cover `X`, for the easiest term."""
    prior = gp.structure
    _, covariance = gp.observed_prior
    is_stationary = all(term.is_stationary for term in prior.terms) and not prior.trend.any()
    if len(covariance) < _MIN_OBSERVATIONS or not is_stationary:
        return 0.0
    with_nearest_neighbour = np.partition(covariance, -2)[:, -2]
    if np.median(with_nearest_neighbour) < _MIN_CORRELATION * gp.typical_variance:
        return 0.0
    inputs = [j for column in grid.space.continuous for j in gp.encoding.inputs_of(column)]
    spans = np.ptp(gp.encoding.apply(X)[:, inputs], axis=0)
    totals = []
    for term in prior.terms:
        if term.weights.any():
            lengthscales = spans * np.sqrt(term.weights[0, inputs])
            log_pieces = np.sort(np.log1p(_PIECES_PER_LENGTHSCALE * lengthscales))[::-1]
            totals.append(log_pieces[num_equalities:].sum())  # Each equality may settle a column.
    return float(min(totals, default=0.0))
