"""The loss that BoTorch's fit minimises, as a sum of terms.

For `n` observations it is `-(log likelihood + log priors) / n`. Here the division by `n` is left to
the end. Priors are densities of the hyperparameters' values, with no Jacobian.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from botorch_ilp.fitting.hyperparameters import Hyperparameters
from botorch_ilp.problem.arrays import Floats, Ints

# `term(values, gradient)` returns its part of the loss at these values of the hyperparameters, and
# adds its own gradient to `gradient`.
Term = Callable[[Floats, Floats], float]
# An index into a model's batch of independent GPs, such as its outputs. `()` selects all of them.
Member = tuple[int, ...]

# The smooth start multiplies each positive hyperparameter by this,
_STRETCH = 3.0
# except that it gives the noise this share of the outcomes' mean square.
_NOISE_SHARE = 0.3


class Objective:
    """The loss as a function of `k` free hyperparameters. The others keep their first values.

    Attributes:
        terms: They add up to the loss.
        free: The `k` positions of the free hyperparameters.
        n: The number of observations.
        wants_restarts: Whether further starts are cheap beside BoTorch's fit, and may gain.
        start: The `k` values before the fit.
        smooth_start: `k` values that explain the data otherwise: by longer lengthscales and noise.
        bounds: The `k` lowest and the `k` highest values.
        is_enforced: Whether each one's constraint has a transform.
    """

    def __init__(
        self,
        terms: list[Term],
        hyperparameters: Hyperparameters,
        member: Member,
        n: int,
        wants_restarts: bool,
    ) -> None:
        self.terms = terms
        self.free = np.concatenate(
            [hyperparameters.positions(raw)[member].ravel() for raw in hyperparameters.free]
        )
        self.n = n
        self.wants_restarts = wants_restarts
        self.start = hyperparameters.initial[self.free]
        self.bounds = hyperparameters.lower[self.free], hyperparameters.upper[self.free]
        self.is_enforced = hyperparameters.is_enforced[self.free]
        stretched = np.where(self.bounds[0] > 0, _STRETCH * self.start, self.start)
        much_noise = _NOISE_SHARE * hyperparameters.outcome_scale
        self.smooth_start = np.where(hyperparameters.is_noise[self.free], much_noise, stretched)
        self._values = hyperparameters.initial.copy()

    def __call__(self, free_values: Floats) -> tuple[float, Floats]:
        """The loss and its gradient. The loss is infinite wherever either cannot be computed."""
        self._values[self.free] = free_values
        gradient = np.zeros(len(self._values))
        try:
            loss = sum(term(self._values, gradient) for term in self.terms)
        except np.linalg.LinAlgError:
            loss = math.inf
        gradient = gradient[self.free]
        if not math.isfinite(loss + gradient.sum()):
            return math.inf, gradient
        return float(loss) / self.n, gradient / self.n


@dataclass(frozen=True, eq=False)
class PerObservation:
    """A mean or a noise variance: for each of `n` observations, a fixed part plus a learnt one.

    Attributes:
        fixed: One number, or `n`.
        positions: The `n` positions of the learnt parts, if there are any.
    """

    fixed: Floats | float = 0.0
    positions: Ints | None = None

    def at(self, values: Floats) -> Floats | float:
        return self.fixed if self.positions is None else self.fixed + values[self.positions]

    def vjp(self, grad_output: Floats, gradient: Floats) -> None:
        if self.positions is not None:
            gradient += np.bincount(self.positions, grad_output, minlength=len(gradient))
