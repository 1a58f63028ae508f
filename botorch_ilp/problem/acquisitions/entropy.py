"""GIBBON: a lower bound on what a point tells of the maximum, less its overlap with a batch.

See Moss et al. (2021), "GIBBON: General-purpose information-based Bayesian optimisation".
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from botorch_ilp.problem.acquisitions.analytic import log_density
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats, ValueAndGrad

# BoTorch's floor under variances and probabilities.
FLOOR = 1e-8


@dataclass(frozen=True, eq=False)
class Gibbon(Formula):
    """The quantities are the mean, and then the loadings on the pending points' observations.

    Attributes:
        maxima: The samples of the maximum.
        noise: The variance of an observation's noise.
    """

    maxima: Floats
    noise: float

    @property
    def unit(self) -> float:
        return 1.0

    @property
    def has_cutoff_rule(self) -> bool:
        return False

    @property
    def smallest_sigmas(self) -> Floats:
        """The noise is added before any floor is."""
        return 0 * self.least_sigmas

    def evaluate(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        """The score is the mean of `-log(1 - rho^2 r (z + r)) / 2`, plus a term for the batch.

        Here `z` is a sampled maximum's distance above the mean, in deviations, `r` is
        `pdf(z) / cdf(z)`, and `rho^2` is the share of an observation's variance that is not noise.
        The batch's term is half the log of the share that the pending points leave unexplained.
        """
        loadings = linear[:, 1:]
        noisy_variance = (sigmas**2 + self.noise).clip(min=FLOOR)
        sigmas = sigmas.clip(min=self.least_sigmas)
        rho_squared = sigmas**2 / noisy_variance
        z = (self.maxima - linear[:, :1]) / sigmas  # n x samples
        r = np.exp(log_density(z)) / np.maximum(ndtr(z), FLOOR)
        truncation = r * (z + r)
        remaining = np.maximum(1 - rho_squared * truncation, FLOOR)
        explained = (loadings**2).sum(axis=1, keepdims=True)
        unexplained = np.maximum(noisy_variance, explained * (1 + 1e-12)) - explained
        batch_term = np.log(unexplained / noisy_variance)[:, 0]

        def grad() -> Floats:
            # This is the gradient in the product `rho_squared * truncation`.
            grad_product = (remaining > FLOOR) / remaining / (2 * len(self.maxima))
            r_derivative = -r * (z + r * (ndtr(z) > FLOOR))
            grad_excess = grad_product * rho_squared * (r + r_derivative * (z + 2 * r)) / sigmas
            through_rho = grad_product * truncation * 2 * sigmas * self.noise / noisy_variance**2
            grad_sigma = (through_rho - grad_excess * z).sum(axis=1, keepdims=True)
            inverse_unexplained = (noisy_variance > explained) / unexplained
            grad_sigma += sigmas * (inverse_unexplained - 1 / noisy_variance)
            grad_mean = -grad_excess.sum(axis=1)
            return np.column_stack([grad_mean, -loadings * inverse_unexplained, grad_sigma])

        return (batch_term - np.log(remaining).mean(axis=1)) / 2, grad

    def score_bound(self, least: Floats, most: Floats) -> float:
        """No point tells more of the maximum than of its own value."""
        variance = max(most[-1], self.least_sigmas[0]) ** 2
        noisy_variance = max(most[-1] ** 2 + self.noise, FLOOR)
        return -math.log(max(1 - variance / noisy_variance, FLOOR)) / 2
