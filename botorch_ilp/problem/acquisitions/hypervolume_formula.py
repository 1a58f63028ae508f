"""BoTorch's exact value of a Monte Carlo hypervolume improvement, at one point.

Each of `S` samples has `B` *cells*: boxes in the `M` objectives that nothing dominates yet.

    value = earlier + mean over the samples of the sum over the cells of prod_m side_m

    side_m = cap(plus(y_m - lower_m), width_m)

`plus` is BoTorch's smooth positive part: `fatplus` or `softplus`, at the temperature `tau_relu`.
`cap` is its smooth minimum, `fatmin` or `smooth_amin`, taken of the logarithms:

    cap(t, width) = min(t, width) (1 + w(x))^(-tau_max),    x = |log(t / width)| / tau_max

The *weight* `w(x)` is `1 / (1 + x + x^2 / 2)` with fat tails, and `exp(-x)` without. The functions
that are not logarithms have no smoothing: their temperatures are zero.
"""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.acquisitions.affine_samples import AffineFormula
from botorch_ilp.problem.acquisitions.smoothing import Ramp
from botorch_ilp.problem.arrays import Floats, ValueAndGrad


@dataclass(frozen=True, eq=False)
class HypervolumeFormula(AffineFormula):
    """Its outcomes are the objectives, and its `spread` is the product of theirs.

    Attributes:
        lower: `M x S x B`, the cells' lower corners.
        widths: `M x S x B`. They are zero for the cells that only pad a sample's list. Only a
            function that is not a logarithm has infinite ones.
        earlier: The improvement of the pending points, where the function includes it. BoTorch
            calls it `_prev_nehvi`.
    """

    lower: Floats
    widths: Floats
    earlier: float

    @property
    def needs_every_range(self) -> bool:
        return True

    @property
    def entries_per_point(self) -> int:
        return self.lower.size

    def evaluate(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        scores, samples_grad = self._of_samples(np.hstack([linear, sigmas]) @ self.draws)
        return scores, lambda: (samples_grad() @ self.draws.swapaxes(1, 2)).sum(axis=0)

    def score_bound(self, least: Floats, most: Floats) -> float:
        return float(self._of_samples(self.highest_samples(least, most))[0][0])

    def _of_samples(self, samples: Floats) -> ValueAndGrad:
        """The `n` scores of `M x n x S` samples, and their gradients in those."""
        ramp = Ramp(self.smoothing.tau, self.smoothing.is_fat)
        excess = samples[..., None] - self.lower[:, None]  # M x n x S x B
        num_samples = samples.shape[2]
        with np.errstate(divide="ignore", invalid="ignore"):  # Sides may be zero.
            log_sides, cap_slopes = self._log_cap(ramp.log(excess), np.log(self.widths[:, None]))
            log_volumes = log_sides.sum(axis=0)
            largest = np.nan_to_num(log_volumes.max(axis=(1, 2)), neginf=0.0)
            volumes = np.exp(log_volumes - largest[:, None, None])
            log_means = largest + np.log(volumes.sum(axis=(1, 2)) / num_samples)
            scores = np.logaddexp(log_means, np.log(self.earlier))

        def grad() -> Floats:
            factors = np.exp(largest - np.where(scores > -np.inf, scores, np.inf)) / num_samples
            terms = volumes * cap_slopes * ramp.log_derivative(excess)
            return terms.sum(axis=3) * factors[:, None]

        return scores, grad

    def _log_cap(self, log_lengths: Floats, log_widths: Floats) -> tuple[Floats, Floats]:
        """`log cap(t, width)`, and its derivative in `log t`."""
        tau_max = self.smoothing.tau_max
        is_below = log_lengths < log_widths
        log_minima = np.minimum(log_lengths, log_widths)
        if not tau_max:
            return log_minima, is_below.astype(float)
        x = np.abs(log_lengths - np.where(log_widths > -np.inf, log_widths, 0.0)) / tau_max
        if self.smoothing.is_fat:
            weights = 1 / (1 + x + x * x / 2)
            falls = (1 + x) * weights * weights  # Minus the weights' derivatives.
        else:
            weights = np.exp(-x)
            falls = weights
        shares = falls / (1 + weights)
        return log_minima - tau_max * np.log1p(weights), np.where(is_below, 1 - shares, shares)
