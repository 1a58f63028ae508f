"""Products with the loadings, which take most of a hard search's time.

Four rows at once need a quarter of the loads and stores. The whitened rows form a triangle for each
process, so only the *span* of each four is read, outside which they are zero.
"""

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.shared.compiled.model import Features
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import fill


@compiled
def sum_features(features: Features, heights: Floats, sums: Floats) -> None:
    """`sums = loadings @ heights`."""
    rows, spans = features.loadings, features.spans
    for group in range(len(spans)):
        j, a, b, c, d = 4 * group, 0.0, 0.0, 0.0, 0.0
        for r in range(spans[group, 0], spans[group, 1]):
            a += heights[r] * rows[j, r]
            b += heights[r] * rows[j + 1, r]
            c += heights[r] * rows[j + 2, r]
            d += heights[r] * rows[j + 3, r]
        sums[j], sums[j + 1], sums[j + 2], sums[j + 3] = a, b, c, d


@compiled
def mix_loadings(features: Features, factors: Floats, weights: Floats) -> None:
    """`weights = factors @ loadings`."""
    rows, spans = features.loadings, features.spans
    fill(weights, 0.0)
    for group in range(len(spans)):
        j = 4 * group
        a, b, c, d = factors[j], factors[j + 1], factors[j + 2], factors[j + 3]
        if a or b or c or d:
            for r in range(spans[group, 0], spans[group, 1]):
                weights[r] += (
                    a * rows[j, r] + b * rows[j + 1, r] + c * rows[j + 2, r] + d * rows[j + 3, r]
                )
