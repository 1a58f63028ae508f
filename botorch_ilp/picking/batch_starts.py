"""Whole batches to climb from, put together from a *pool* of good single points."""

import numpy as np

from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.scorers import GainScorer
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.budget import Budget

# The pool has this many random points and as many beside the best observations, or `2 q` of each.
_POOL_HALF = 64
# The number of batches that are drawn from the pool.
_NUM_DRAWN = 64
# The number of those that become starts.
_NUM_KEPT = 7
# A point's chance to be drawn is inversely proportional to its rank in the pool plus this.
_RANK_OFFSET = 4


def batch_starts(empty: Batch, gain: GainScorer, budget: Budget) -> Floats:
    """`n x q x d`: the pool's greedy batch, and the best of some random ones.

    Each point is feasible by itself. There are no batches if the pool has fewer than `q` points.
    """
    q = empty.request.q
    pool = empty.search.promising_points(max(_POOL_HALF, 2 * q), budget)
    if len(pool) < q:
        return np.empty((0, q, pool.shape[1]))
    greedy = _greedy_batch(pool, gain, q)

    # Sorting by the log weight plus Gumbel noise draws without replacement.
    rng = np.random.default_rng(empty.request.seed or 0)
    log_weights = -np.log(np.arange(len(pool)) + _RANK_OFFSET)
    keys = log_weights + rng.gumbel(size=(_NUM_DRAWN, len(pool)))
    drawn = pool[np.argsort(-keys, axis=1)[:, :q]]
    scores = gain.for_sets(q).scores(drawn)
    return np.vstack([greedy[None], drawn[np.argsort(-scores)[:_NUM_KEPT]]])


def _greedy_batch(pool: Floats, gain: GainScorer, q: int) -> Floats:
    """The pool's first point, and then in turn the one that adds the most to those before."""
    rows = [0]
    while len(rows) < q:
        gain = gain.with_points(pool[rows[-1:]])
        scores = np.nan_to_num(gain.scores(pool), nan=-np.inf)
        others = np.delete(np.arange(len(pool)), rows)
        rows.append(others[scores[others].argmax()])
    return pool[rows]
