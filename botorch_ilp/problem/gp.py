"""Exact Gaussian processes, in float64."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, lapack

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.encoding import Encoding
from botorch_ilp.problem.prior import KernelPrior, Prior
from botorch_ilp.problem.unreadable import UnreadableError

# GPyTorch's own ladder, so that both factorise the same matrix.
_JITTERS = (0.0, *(1e-8 * 10.0**power for power in range(6)))


def cholesky(matrix: Floats) -> Floats:
    for jitter in _JITTERS:
        factor, failure = lapack.dpotrf(matrix + jitter * np.eye(len(matrix)), lower=True)
        if not failure:
            return factor
    raise UnreadableError("a model whose kernel matrix is not positive definite")


def inverse_factor(factor: Floats) -> Floats:
    return lapack.dtrtri(factor, lower=True)[0] if len(factor) else factor


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """The posterior of `f(encoding(x))`, given `targets = f(inputs) + noise`.

    Attributes:
        prior: The prior of `f`.
        encoding: Maps raw points to the inputs of `f`.
        inputs: `K` rows, already encoded.
        targets: `K` outcomes.
        noise: `K` variances.
        noise_at: The variances that observations at further inputs would have.
        obstacle: The part that cannot be tabulated on a grid, if there is one.
    """

    prior: Prior
    encoding: Encoding
    inputs: Floats
    targets: Floats
    noise: Floats
    noise_at: Callable[[Floats], Floats]
    obstacle: str | None

    @property
    def structure(self) -> KernelPrior:
        if self.obstacle is not None:
            raise UnreadableError(self.obstacle)
        assert isinstance(self.prior, KernelPrior)
        return self.prior

    @cached_property
    def observed_prior(self) -> tuple[Floats, Floats]:
        """The prior mean and covariance of the inputs."""
        mean, _, covariance = self.prior.at(self.inputs, self.inputs)
        if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
            raise UnreadableError("a model whose data or parameters are not finite")
        return mean, covariance

    @cached_property
    def typical_variance(self) -> float:
        """The size of the numbers from which a posterior variance is left over."""
        return float(self.observed_prior[1].diagonal().max())

    @cached_property
    def spread(self) -> float:
        is_constant = np.ptp(self.targets) <= 1e-12 * np.abs(self.targets).max()
        return 1.0 if is_constant else float(self.targets.std(ddof=1))

    @cached_property
    def weights(self) -> Floats:
        """The posterior mean's weight on each input."""
        residuals = self.targets - self.observed_prior[0]
        return cho_solve((self._factor, True), residuals, check_finite=False)

    @cached_property
    def whitening(self) -> Floats:
        """`W`, such that the observations take `|W k(x)|^2` off the prior variance."""
        return inverse_factor(self._factor)

    def joint(self, points: Floats) -> "Joint":
        """The posterior at a few raw points."""
        if not len(points):
            empty = np.empty((0, 0))
            return Joint(
                self.inputs[:0], np.empty(0), empty, np.empty((0, len(self.inputs))), empty
            )
        inputs, count = self.encoding.apply(points), len(self.inputs)
        mean, _, cross = self.prior.at(inputs, np.vstack([self.inputs, inputs]))
        whitened = cross[:, :count] @ self.whitening.T
        covariance = cross[:, count:] - whitened @ whitened.T
        return Joint(inputs, mean + cross[:, :count] @ self.weights, covariance, whitened, cross)

    @cached_property
    def _factor(self) -> Floats:
        return cholesky(self.observed_prior[1] + np.diag(self.noise))


@dataclass(frozen=True, eq=False)
class Joint:
    """`E` points: their inputs, posterior moments and `W k(x)`.

    `cross` is their prior covariance with the observations and then with each other.
    """

    inputs: Floats
    mean: Floats
    covariance: Floats
    whitened: Floats
    cross: Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """`C` outcomes, each `offsets[c] + scales[c] @ processes`, of `G` independent processes."""

    processes: Sequence[GaussianProcess]
    scales: Floats
    offsets: Floats

    def __len__(self) -> int:
        return len(self.offsets)

    def mixed(self, weights: Floats, offsets: Floats) -> "Posterior":
        """The outcomes `offsets + weights @ outcomes`, of the processes that they still need."""
        if weights.shape[1] != len(self):
            raise UnreadableError(
                f"a model with {len(self)} outputs and {weights.shape[1]} weights"
            )
        scales = weights @ self.scales
        used = np.flatnonzero(scales.any(axis=0)) if scales.any() else np.arange(1)
        processes = [self.processes[g] for g in used.tolist()]
        return Posterior(processes, scales[:, used], offsets + weights @ self.offsets)

    @property
    def spreads(self) -> Floats:
        """Each outcome's standard deviation in the data, which sets the tolerance."""
        spreads = self.scales * [gp.spread for gp in self.processes]
        return np.array([math.hypot(*row) or 1.0 for row in spreads])

    @property
    def typical_variances(self) -> Floats:
        return self.scales**2 @ [gp.typical_variance for gp in self.processes]
