"""Products with the `S x R` matrix `Features.loadings`, which take most of a hard search's time.

They take the matrix in *groups* of four sums, which needs a quarter of the loads and stores of the
vector. The loadings of the whitened sums form a triangle for each Gaussian process. So only each
group's *span* is read, which is the range of `r` outside which its loadings are zero. `features.py`
pads the matrix with rows of zeros, so that `S` is four times the number of spans.
"""

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.shared.compiled.model import Features
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import fill

# The number of sums in a group. The loops below are written out for this number.
SUMS_PER_GROUP = 4


@compiled
def sum_features(features: Features, heights: Floats, sums: Floats, count: int) -> None:
    """Set at least the first `count` of the `S` `sums` to `loadings @ heights`, for `R` heights."""
    loadings = features.loadings
    spans = features.spans
    for group in range((count + SUMS_PER_GROUP - 1) // SUMS_PER_GROUP):
        j = SUMS_PER_GROUP * group
        sum0 = sum1 = sum2 = sum3 = 0.0
        for r in range(spans[group, 0], spans[group, 1]):
            sum0 += heights[r] * loadings[j, r]
            sum1 += heights[r] * loadings[j + 1, r]
            sum2 += heights[r] * loadings[j + 2, r]
            sum3 += heights[r] * loadings[j + 3, r]
        sums[j] = sum0
        sums[j + 1] = sum1
        sums[j + 2] = sum2
        sums[j + 3] = sum3


@compiled
def mix_loadings(features: Features, factors: Floats, weights: Floats) -> None:
    """Set the `R` `weights` to `factors @ loadings`, for `S` factors."""
    loadings = features.loadings
    spans = features.spans
    fill(weights, 0.0)
    for group in range(len(spans)):
        j = SUMS_PER_GROUP * group
        factor0 = factors[j]
        factor1 = factors[j + 1]
        factor2 = factors[j + 2]
        factor3 = factors[j + 3]
        if factor0 or factor1 or factor2 or factor3:
            for r in range(spans[group, 0], spans[group, 1]):
                weights[r] += (
                    factor0 * loadings[j, r]
                    + factor1 * loadings[j + 1, r]
                    + factor2 * loadings[j + 2, r]
                    + factor3 * loadings[j + 3, r]
                )
