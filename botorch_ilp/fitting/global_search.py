"""Maximise a GP's marginal likelihood over one lengthscale, one output scale and one noise level.

The likelihood often has several local maxima, so the search is global. It evaluates the *loss*,
which is the negative log marginal likelihood, on a logarithmic grid of the three parameters.
L-BFGS-B then refines the grid's best local minima.

Parameters always come in the order lengthscale, scale, noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from botorch_ilp.fitting.likelihood import MarginalLikelihood
from botorch_ilp.problem.arrays import Floats

# Grid points per unit of the logarithm of the lengthscale, the scale and the noise.
_GRID_DENSITIES = (3.0, 4.0, 1.5)
# The axes of the grid along which local minima are sought: the lengthscale's and the noise's.
_MULTIMODAL_AXES = (0, 2)
# The largest number of grid points from which L-BFGS-B is started.
_MAX_STARTS = 3
# A local minimum whose loss exceeds the grid's lowest by more than this is not worth refining.
_MAX_EXCESS_LOSS = 1.5
# The step in the log lengthscale for the central difference of the correlation matrix.
_DIFFERENCE_STEP = 1e-4


class _Evaluation(NamedTuple):
    """The loss, its gradient in the three log parameters, and the prior mean that it assumes."""

    loss: float
    gradient: Floats
    mean: float


@dataclass(frozen=True, eq=False)
class GlobalSearch:
    """Maximises the likelihood of `targets ~ N(mean, K)`, where

        K = scale * correlation(lengthscale) + noise * diag(noise_pattern).

    Attributes:
        correlation: Maps a lengthscale to the `n x n` kernel matrix at unit scale.
        targets: The `n` outcomes.
        noise_pattern: The `n` noise variances at `noise = 1`.
        has_mean: Whether the constant mean takes its most likely value. Otherwise it is 0.
    """

    correlation: Callable[[float], Floats]
    targets: Floats
    noise_pattern: Floats
    has_mean: bool

    def maximise(self, bounds: Floats) -> tuple[Floats, float]:
        """Return the parameters that are best within the `3 x 2` bounds, and the mean there."""
        log_bounds = np.log(bounds)
        log_axes = [
            np.linspace(low, high, 1 + int(np.ceil(density * (high - low))))
            for (low, high), density in zip(log_bounds, _GRID_DENSITIES, strict=True)
        ]
        lengthscales, scales, noises = map(np.exp, log_axes)
        losses = np.array(
            [self._grid_losses(lengthscale, scales, noises) for lengthscale in lengthscales]
        )
        optima = [self._refine(start, log_bounds) for start in _starts(losses, log_axes)]
        best = min(optima, key=lambda log_parameters: self._evaluate(log_parameters).loss)
        return np.exp(best).clip(*bounds.T), self._evaluate(best).mean

    def _grid_losses(self, lengthscale: float, scales: Floats, noises: Floats) -> Floats:
        """Return the `s x k` losses at one lengthscale, for `s` scales and `k` noise levels.

        Dividing by the square root of the noise pattern makes the noise a multiple of the identity.
        In the eigenbasis of the correlation matrix, `K` is then diagonal for every scale and noise.
        These losses omit the terms that are the same for all parameters.
        """
        rescaling = self.noise_pattern**-0.5
        correlation = rescaling[:, None] * self.correlation(lengthscale) * rescaling
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        # The targets and the vector of ones, in the eigenbasis.
        y = (rescaling * self.targets) @ eigenvectors
        ones = rescaling @ eigenvectors
        variances = scales[:, None, None] * eigenvalues.clip(min=0) + noises[:, None]  # s x k x n
        precisions = 1 / variances
        quadratic_form = precisions @ y**2
        if self.has_mean:
            quadratic_form -= (precisions @ (y * ones)) ** 2 / (precisions @ ones**2)
        log_determinant = np.log(variances).sum(axis=-1)
        return (quadratic_form + log_determinant) / 2

    def _refine(self, start: Floats, log_bounds: Floats) -> Floats:
        """Return the log parameters at the local minimum that L-BFGS-B finds from `start`."""
        if (log_bounds[:, 0] == log_bounds[:, 1]).all():  # Every parameter is fixed.
            return start

        def loss_and_gradient(log_parameters: Floats) -> tuple[float, Floats]:
            evaluation = self._evaluate(log_parameters)
            return evaluation.loss, evaluation.gradient

        options = {"ftol": 1e-11, "gtol": 1e-5, "maxls": 8}
        return minimize(loss_and_gradient, start, jac=True, bounds=log_bounds, options=options).x

    def _evaluate(self, log_parameters: Floats) -> _Evaluation:
        """The loss is infinite where `K` is not numerically positive definite."""
        lengthscale, scale, noise = np.exp(log_parameters)
        signal = scale * self.correlation(lengthscale)  # n x n
        noise_variances = noise * self.noise_pattern
        K = signal + np.diag(noise_variances)
        try:
            likelihood = MarginalLikelihood(K, self.targets, fits_mean=self.has_mean)
        except np.linalg.LinAlgError:
            return _Evaluation(np.inf, np.zeros(3), 0.0)

        grad_K = likelihood.grad_K()
        longer = self.correlation(lengthscale * np.exp(_DIFFERENCE_STEP))
        shorter = self.correlation(lengthscale * np.exp(-_DIFFERENCE_STEP))
        grad_lengthscale = np.vdot(grad_K, longer - shorter) * scale / (2 * _DIFFERENCE_STEP)
        grad_scale = np.vdot(grad_K, signal)
        grad_noise = grad_K.diagonal() @ noise_variances
        gradient = np.array([grad_lengthscale, grad_scale, grad_noise])
        return _Evaluation(likelihood.loss, gradient, likelihood.mean)


def _starts(losses: Floats, log_axes: list[Floats]) -> list[Floats]:
    """Return the log parameters at the grid's best local minima, the lowest loss first.

    Args:
        losses: The loss at each grid point, with an axis for each parameter.
        log_axes: Each parameter's logarithms along its axis.
    """
    minima = {index for axis in _MULTIMODAL_AXES for index in _local_minima(losses, axis)}
    ranked = sorted(minima, key=lambda index: (losses[index], index))
    return [
        np.array([log_axis[i] for log_axis, i in zip(log_axes, index, strict=True)])
        for index in ranked[:_MAX_STARTS]
    ]


def _local_minima(losses: Floats, axis: int) -> list[tuple[int, ...]]:
    """Return the grid indices of the low local minima along `axis`, at the best of the others."""
    slices = np.moveaxis(losses, axis, 0)
    profile = slices.min(axis=(1, 2))
    padded = np.pad(profile, 1, constant_values=np.inf)
    is_minimum = (profile < padded[:-2]) & (profile <= padded[2:])
    is_low = profile <= profile.min() + _MAX_EXCESS_LOSS
    indices = []
    for position in np.flatnonzero(is_minimum & is_low):
        others = np.unravel_index(slices[position].argmin(), slices[position].shape)
        index = (*others[:axis], position, *others[axis:])
        indices.append(tuple(map(int, index)))
    return indices
