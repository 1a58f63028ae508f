"""GIBBON: a lower bound on what a point tells of the maximum, less its overlap with a batch."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats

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
    def has_goal(self) -> bool:
        return False

    @property
    def takes_pending_as_observed(self) -> bool:
        return False

    def scores(self, moments: Floats) -> Floats:
        sigmas, noisy = self.sigmas(moments), np.maximum(moments[:, -1:] + self.noise, FLOOR)
        z = (self.maxima - moments[:, :1]) / sigmas
        ratio = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) / np.maximum(ndtr(z), FLOOR)
        left = np.maximum(1 - sigmas**2 / noisy * ratio * (z + ratio), FLOOR)
        explained = (moments[:, 1:-1] ** 2).sum(axis=1, keepdims=True)
        unexplained = np.maximum(noisy, explained * (1 + 1e-12)) - explained
        return (np.log(unexplained / noisy)[:, 0] - np.log(left).mean(axis=1)) / 2

    def score_bound(self, least: Floats, most: Floats) -> float:
        """No point tells more of the maximum than of its own value."""
        variance = max(most[-1], self.least_sigmas[0]) ** 2
        return -math.log(max(1 - variance / max(most[-1] ** 2 + self.noise, FLOOR), FLOOR)) / 2
