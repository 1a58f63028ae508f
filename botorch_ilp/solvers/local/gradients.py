"""A scorer's gradients in the continuous columns, scaled so that steps are about a lengthscale."""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.unreadable import NoGradientError
from botorch_ilp.solvers.local.scorer import Scorer

# A column counts as at least this many lengthscales wide, so that no unit is far above its width.
_MIN_LENGTHSCALES_PER_WIDTH = 0.5


class ScaledGradients:
    """Where the scorer has no gradients, central differences serve."""

    def __init__(self, domain: Domain, scorer: Scorer) -> None:
        self.domain = domain
        self.scorer = scorer
        self._has_gradients = True

    def units(self, X: Floats) -> Floats:
        """`n x d`: the length of a unit step in each column, which is zero where it cannot move."""
        widths = self.domain.scale.units(X) * self.domain.is_free(X)
        try:
            lengthscales_per_width = np.nan_to_num(widths * self.scorer.inverse_lengthscales(X))
        except NoGradientError:
            return widths
        return widths / np.maximum(lengthscales_per_width, _MIN_LENGTHSCALES_PER_WIDTH)

    def at(self, X: Floats, units: Floats) -> tuple[Floats, Floats]:
        """The `n` scores, and their `n x d` gradients per unit step. NaN counts as low and flat."""
        with np.errstate(all="ignore"):
            if self._has_gradients:
                try:
                    scores, grad = self.scorer.value_and_grad(X)
                except NoGradientError:
                    self._has_gradients = False
            if not self._has_gradients:
                scores, grad = self._by_differences(X, units)
            grad = grad * units
        return np.fmax(scores, -1e300), np.where(np.abs(grad) < 1e150, grad, 0.0)

    def _by_differences(self, X: Floats, units: Floats) -> tuple[Floats, Floats]:
        """The cube root of the precision is the step that balances rounding against curvature."""
        rows, columns = np.nonzero(units)
        steps = np.zeros((len(rows), X.shape[1]))
        step_share = self.domain.scale.precision ** (1 / 3)
        steps[np.arange(len(rows)), columns] = step_share * units[rows, columns]
        ahead = (X[rows] + steps).clip(*self.domain.space.bounds)
        behind = (X[rows] - steps).clip(*self.domain.space.bounds)
        scores = self.scorer.scores(np.vstack([X, ahead, behind]))
        scores_ahead, scores_behind = scores[len(X) :].reshape(2, -1)
        grad = np.zeros(X.shape)
        grad[rows, columns] = (scores_ahead - scores_behind) / (ahead - behind).sum(axis=1)
        return scores[: len(X)], grad
