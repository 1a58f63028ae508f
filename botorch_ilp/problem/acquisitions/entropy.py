"""GIBBON: a lower bound on what a point tells of the maximum, less its overlap with a batch."""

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

    def graded(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        noisy, sigmas = (sigmas**2 + self.noise).clip(min=FLOOR), sigmas.clip(min=self.least_sigmas)
        z = (self.maxima - linear[:, :1]) / sigmas
        ratio = np.exp(log_density(z)) / np.maximum(ndtr(z), FLOOR)
        signal, told = sigmas**2 / noisy, ratio * (z + ratio)
        left = np.maximum(1 - signal * told, FLOOR)
        explained = (linear[:, 1:] ** 2).sum(axis=1, keepdims=True)
        unexplained = np.maximum(noisy, explained * (1 + 1e-12)) - explained

        def slopes() -> Floats:
            ratio_slopes = -ratio * (z + ratio * (ndtr(z) > FLOOR))
            in_told = (left > FLOOR) / left / (2 * len(self.maxima))
            in_z = in_told * signal * (ratio + ratio_slopes * (z + 2 * ratio)) / sigmas
            in_sigma = in_told * told * 2 * sigmas * self.noise / noisy**2 - in_z * z
            in_rest = (noisy > explained) / unexplained
            in_sigma = in_sigma.sum(axis=1, keepdims=True) + sigmas * (in_rest - 1 / noisy)
            return np.column_stack([-in_z.sum(axis=1), -linear[:, 1:] * in_rest, in_sigma])

        return (np.log(unexplained / noisy)[:, 0] - np.log(left).mean(axis=1)) / 2, slopes

    def score_bound(self, least: Floats, most: Floats) -> float:
        """No point tells more of the maximum than of its own value."""
        variance = max(most[-1], self.least_sigmas[0]) ** 2
        return -math.log(max(1 - variance / max(most[-1] ** 2 + self.noise, FLOOR), FLOOR)) / 2
