"""A range for each quantity that holds on a whole grid, without any search."""

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.tables.expander import Expander, linear_loadings


def prior_ranges(quantities: Quantities, expander: Expander) -> tuple[Floats, Floats]:
    """The least and the most of each linear quantity, and then of each standard deviation.

    By Cauchy-Schwarz, `|w . k(x)|^2 <= (w . K w) k(x, x)`, where `K` is the centres' covariance.
    """
    space, count = expander.space, quantities.num_linear
    middle, radius = quantities.offsets.copy(), np.zeros(count)
    variances = np.zeros(len(quantities.variances))
    for g, gp in enumerate(quantities.processes):
        if not quantities.is_used(g):
            continue
        prior = gp.structure
        entries = expander.entries(gp)
        largest = _largest_variance(gp, expander)
        variances += [largest * variance.scales[g] ** 2 for variance in quantities.variances]
        trend = entries.per_level(prior.trend[entries.inputs] * entries.values)
        low, high = space.least(trend).sum(), space.greatest(trend).sum()
        middle += quantities.means[:, g] * (prior.constant(entries.first) + (low + high) / 2)
        radius += np.abs(quantities.means[:, g]) * (high - low) / 2

        weights, covariance = linear_loadings(quantities, g), centres_covariance(quantities, g)
        rounding = 64 * EPSILON * np.abs(weights).sum(axis=1) ** 2 * np.abs(covariance).max()
        squares = np.abs(np.einsum("ik,ik->i", weights @ covariance, weights)) + rounding
        radius += np.sqrt(squares * largest)
    radius += 1e-9 * radius + 8 * EPSILON * np.abs(middle)
    return (
        np.append(middle - radius, np.zeros(len(variances))),
        np.append(middle + radius, np.sqrt(variances) * (1 + 1e-9)),
    )


def centres_covariance(quantities: Quantities, g: int) -> Floats:
    """One process's prior covariance of the observations, and then the anchors."""
    covariance = quantities.processes[g].observed_prior[1]
    if len(cross := quantities.anchor_posteriors[g].cross):
        covariance = np.vstack([np.hstack([covariance, cross[:, : len(covariance)].T]), cross])
    return covariance


def _largest_variance(gp: GaussianProcess, expander: Expander) -> float:
    """No prior variance is larger. A dot-product kernel's peaks at an end of its range."""
    space, entries, total = expander.space, expander.entries(gp), 0.0
    for term in gp.structure.terms:
        table = entries.per_level(term.weights[2, entries.inputs] * entries.values**2)
        ends = np.array([space.least(table).sum(), space.greatest(table).sum()])
        factor = term.scale * np.max(term.task_factors(entries.first, entries.first))
        total += float((factor * term.profile(ends)).max())
    return total
