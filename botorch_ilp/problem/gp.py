"""One output of an exact Gaussian process, in float64."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, lapack

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.kernel import PlacedTerm, covariance

# GPyTorch's own ladder, so that both factorise the same matrix.
_JITTERS = (0.0, *(1e-8 * 10.0**power for power in range(6)))


def _cholesky(matrix: Floats) -> Floats:
    for jitter in _JITTERS:
        factor, failure = lapack.dpotrf(matrix + jitter * np.eye(len(matrix)), lower=True)
        if not failure:
            return factor
    raise np.linalg.LinAlgError("the kernel matrix is not positive definite")


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """The posterior of `scale * f(transform(x))`, given `targets = f(inputs) + noise`.

    Attributes:
        kernel: The terms of the kernel.
        transform: Maps `n x d` raw inputs to the kernel's inputs, column by column.
        inputs: `K x d`, already transformed.
        targets: `K` outcomes.
        noise: `K` variances.
        trend: The `d` slopes of the prior mean.
        constant: The prior mean at the origin.
        scale: Undoes the outcome transform, and holds the output's weight and sign.
        pending: Raw points that will be observed. They lower the variance and leave the mean.
    """

    kernel: tuple[PlacedTerm, ...]
    transform: Callable[[Floats], Floats]
    inputs: Floats
    targets: Floats
    noise: Floats
    trend: Floats
    constant: float
    scale: float
    pending: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def with_pending(self, pending: Floats) -> "GaussianProcess":
        return replace(self, pending=pending)

    @cached_property
    def centres(self) -> Floats:
        """The inputs, then the transformed pending points."""
        if not len(self.pending):
            return self.inputs
        return np.vstack([self.inputs, self.transform(self.pending)])

    @cached_property
    def weights(self) -> Floats:
        """The posterior mean's weight on each centre."""
        residuals = self.targets - self.constant - self.inputs @ self.trend
        weights = cho_solve((self._observed_factor, True), residuals, check_finite=False)
        return np.concatenate([weights, np.zeros(len(self.pending))])

    @cached_property
    def whitening(self) -> Floats:
        """`W`, such that the observations take `|W k(x)|^2` off the prior variance."""
        factor = self._observed_factor
        if len(self.pending):
            noise = np.concatenate([self.noise, np.full(len(self.pending), self.noise.mean())])
            factor = self._factor(self.centres, noise)
        return lapack.dtrtri(factor, lower=True)[0]

    @cached_property
    def _observed_factor(self) -> Floats:
        return self._factor(self.inputs, self.noise)

    def _factor(self, X: Floats, noise: Floats) -> Floats:
        return _cholesky(covariance(self.kernel, X, X) + np.diag(noise))


@dataclass(frozen=True, eq=False)
class Posterior:
    """The sum of independent outputs and an offset.

    Attributes:
        outputs: The outputs.
        offset: Added to the mean.
        spread: The outcome's standard deviation, which sets the tolerance.
    """

    outputs: Sequence[GaussianProcess]
    offset: float
    spread: float

    def with_pending(self, pending: Floats) -> "Posterior":
        return replace(self, outputs=[gp.with_pending(pending) for gp in self.outputs])

    def without_mean(self) -> "Posterior":
        outputs = [
            replace(gp, targets=0 * gp.targets, trend=0 * gp.trend, constant=0.0)
            for gp in self.outputs
        ]
        return replace(self, outputs=outputs, offset=0.0)

    def predict(self, X: Floats, with_variance: bool) -> tuple[Floats, Floats]:
        """The mean at each raw row of `X`, and its variance or zero."""
        mean, variance = np.full(len(X), self.offset), np.zeros(len(X))
        for gp in self.outputs:
            inputs = gp.transform(X)
            cross = covariance(gp.kernel, inputs, gp.centres)
            mean += gp.scale * (gp.constant + inputs @ gp.trend + cross @ gp.weights)
            if with_variance:
                prior = sum(term.diagonal(inputs) for term in gp.kernel)
                whitened = cross @ gp.whitening.T
                variance += gp.scale**2 * (prior - np.einsum("nj,nj->n", whitened, whitened))
        return mean, variance
