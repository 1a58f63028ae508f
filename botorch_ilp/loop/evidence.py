"""Maximise a GP's marginal likelihood over a lengthscale, a scale and a noise, globally."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from botorch_ilp.problem.arrays import Floats

# Grid points per unit of each parameter's logarithm: lengthscale, scale and noise.
_DENSITY = (3.0, 4.0, 1.5)
_MOST_PEAKS = 3
# A peak on the grid that trails the best by more than this cannot overtake it.
_PEAK_LAG = 1.5
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Evidence:
    """`targets ~ N(mean, scale * correlation(lengthscale) + noise * diag(noise_pattern))`.

    The mean is 0 or, if `has_mean`, at its best value.
    """

    correlation: Callable[[float], Floats]
    targets: Floats
    noise_pattern: Floats
    has_mean: bool

    def maximise(self, bounds: Floats) -> tuple[Floats, float]:
        """The best parameters within `3 x 2` bounds, and the mean. Polishes a grid's peaks."""
        logs = np.log(bounds)
        axes = [
            np.linspace(low, high, 1 + int(np.ceil(density * (high - low))))
            for (low, high), density in zip(logs, _DENSITY, strict=True)
        ]
        lengthscales, scales, noises = map(np.exp, axes)
        grid = np.array([self._grid_losses(length, scales, noises) for length in lengthscales])
        best = min(
            (self._polish(start, logs) for start in _best_valleys(grid, axes)),
            key=lambda point: self._loss(point)[0],
        )
        return np.exp(best).clip(*bounds.T), self._loss(best)[2]

    def _grid_losses(self, lengthscale: float, scales: Floats, noises: Floats) -> Floats:
        """One eigendecomposition serves every scale and noise."""
        root = self.noise_pattern**-0.5
        spectrum, basis = np.linalg.eigh(root[:, None] * self.correlation(lengthscale) * root)
        y, ones = (root * self.targets) @ basis, root @ basis
        variances = scales[:, None, None] * spectrum.clip(min=0) + noises[:, None]
        precisions = 1 / variances
        misfit = precisions @ y**2
        if self.has_mean:
            misfit -= (precisions @ (y * ones)) ** 2 / (precisions @ ones**2)
        return (misfit + np.log(variances).sum(axis=-1)) / 2

    def _polish(self, start: Floats, logs: Floats) -> Floats:
        if (logs[:, 0] == logs[:, 1]).all():
            return start
        options = {"ftol": 1e-11, "gtol": 1e-5, "maxls": 8}
        return minimize(
            lambda at: self._loss(at)[:2], start, jac=True, bounds=logs, options=options
        ).x

    def _loss(self, logs: Floats) -> tuple[float, Floats, float]:
        """The negative log likelihood less a constant, its gradient, and the mean."""
        lengthscale, scale, noise = np.exp(logs)
        signal, noises = scale * self.correlation(lengthscale), noise * self.noise_pattern
        factor, failure = lapack.dpotrf(signal + np.diag(noises), lower=True)
        if failure:
            return np.inf, np.zeros(3), 0.0
        whitening = lapack.dtrtri(factor, lower=True)[0]
        y, ones = whitening @ self.targets, whitening.sum(axis=1)
        mean = (y @ ones) / (ones @ ones) if self.has_mean else 0.0
        residuals = y - mean * ones
        weights = residuals @ whitening
        sensitivity = whitening.T @ whitening - np.outer(weights, weights)
        longer, shorter = (self.correlation(lengthscale * np.exp(s)) for s in (_STEP, -_STEP))
        gradient = (
            np.vdot(sensitivity, longer - shorter) * scale / (2 * _STEP),
            np.vdot(sensitivity, signal),
            sensitivity.diagonal() @ noises,
        )
        loss = residuals @ residuals / 2 + np.log(factor.diagonal()).sum()
        return loss, np.array(gradient) / 2, mean


def _best_valleys(grid: Floats, axes: list[Floats]) -> list[Floats]:
    """The grid points where the loss has a low local minimum along the lengthscale or the noise."""
    found = set()
    for axis in 0, 2:
        slices = np.moveaxis(grid, axis, 0)
        losses = slices.min(axis=(1, 2))
        padded = np.pad(losses, 1, constant_values=np.inf)
        is_valley = (losses < padded[:-2]) & (losses <= padded[2:])
        for i in np.flatnonzero(is_valley & (losses <= losses.min() + _PEAK_LAG)):
            index = list(np.unravel_index(slices[i].argmin(), slices[i].shape))
            found.add((*index[:axis], i, *index[axis:]))
    best = sorted(found, key=lambda index: (grid[index], index))[:_MOST_PEAKS]
    return [np.array([axis[i] for axis, i in zip(axes, index, strict=True)]) for index in best]
