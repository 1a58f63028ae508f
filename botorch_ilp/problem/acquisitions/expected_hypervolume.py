"""The expected improvement of the hypervolume, for one point with independent outcomes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.acquisitions.analytic import (
    density_over_cdf,
    log_density,
    unit_improvement,
)
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats, Ints, ValueAndGrad


@dataclass(frozen=True, eq=False)
class ExpectedHypervolume(Formula):
    """The sum over cells of the product of a point's expected side lengths within each.

    A side's expectation is the expected improvement on the cell's lower end, less that on its
    upper end. The quantities are the outcomes' means and variances, the `M` objectives first.

    Attributes:
        corners: `2 x cells x M`: the lower and upper ends of what is not dominated.
        upper_limits: A point counts only if the outcomes after the objectives keep these.
    """

    corners: Floats
    upper_limits: Floats

    @property
    def has_cutoff_rule(self) -> bool:
        return False

    def evaluate(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        count = len(self._ends)
        zs = [(linear[:, [m]] - ends) / sigmas[:, [m]] for m, (ends, _) in enumerate(self._ends)]
        sides = [self._across(m, sigmas[:, [m]] * unit_improvement(z)) for m, z in enumerate(zs)]
        volumes = np.prod(sides, axis=0).sum(axis=1)
        slacks = (self.upper_limits - linear[:, count:]) / sigmas[:, count:]
        feasibility = ndtr(slacks).prod(axis=1)

        def grad() -> Floats:
            grad_means = np.empty(linear.shape)
            grad_sigmas = np.empty(sigmas.shape)
            for m, z in enumerate(zs):
                others = np.prod(sides[:m] + sides[m + 1 :], axis=0)
                grad_means[:, m] = (others * self._across(m, ndtr(z))).sum(axis=1)
                grad_sigmas[:, m] = (others * self._across(m, np.exp(log_density(z)))).sum(axis=1)
            grad_log_feasibility = density_over_cdf(slacks) / sigmas[:, count:]
            grad_means[:, count:] = -volumes[:, None] * grad_log_feasibility
            grad_sigmas[:, count:] = grad_means[:, count:] * slacks
            return np.hstack([grad_means, grad_sigmas]) * feasibility[:, None]

        return volumes * feasibility, grad

    def score_bound(self, least: Floats, most: Floats) -> float:
        """No side exceeds its cell's width, or the improvement on the cell's lower end."""
        lower, upper = self.corners
        count = len(self._ends)
        means, sigmas = most.reshape(2, -1)[:, :count]
        sigmas = np.maximum(sigmas, self.least_sigmas[:count])
        improvements = sigmas * unit_improvement((means - lower) / sigmas)
        return float(np.minimum(improvements, upper - lower).prod(axis=1).sum())

    @cached_property
    def _ends(self) -> list[tuple[Floats, Ints]]:
        """Each objective's distinct ends, and the indices of the cells' lower and upper ones."""
        return [np.unique(ends.T.ravel(), return_inverse=True) for ends in self.corners.T]

    def _across(self, objective: int, at_ends: Floats) -> Floats:
        """`n x cells`: a function at each cell's lower end, less the same at its upper one."""
        lower, upper = self._ends[objective][1].reshape(2, -1)
        return at_ends[:, lower] - at_ends[:, upper]
