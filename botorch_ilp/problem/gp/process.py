"""An exact Gaussian process, in float64: its posterior at any points, with gradients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, lapack

from botorch_ilp.clock import Work, note_work
from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.encoding import Encoding
from botorch_ilp.problem.gp.prior import KernelPrior, Prior, PriorValues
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
class AnchorPosterior:
    """The posterior at `E` raw `points`, the *anchors*: their inputs, moments and `W k(x)`.

    `cross` is their prior covariance with the observations and then with each other, and
    `prior_at` gives the same for any other inputs.
    """

    points: Floats
    inputs: Floats
    mean: Floats
    covariance: Floats
    whitened: Floats
    cross: Floats
    prior_at: Callable[[Floats], PriorValues]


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
        unsupported_reason: The part that cannot be tabulated on a grid, if there is one.
    """

    prior: Prior
    encoding: Encoding
    inputs: Floats
    targets: Floats
    noise: Floats
    noise_at: Callable[[Floats], Floats]
    unsupported_reason: str | None

    @property
    def structure(self) -> KernelPrior:
        if self.unsupported_reason is not None:
            raise UnreadableError(self.unsupported_reason)
        assert isinstance(self.prior, KernelPrior)
        return self.prior

    @cached_property
    def observed_prior(self) -> tuple[Floats, Floats]:
        """The prior mean and covariance of the inputs."""
        mean, _, covariance, _ = self.prior.beside(self.inputs)(self.inputs)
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

    def rates(self, X: Floats) -> Floats:
        """`n x d`: the kernel's distance for a unit step in each column, or zero if unknown."""
        if not isinstance(self.prior, KernelPrior):
            return np.zeros(X.shape)
        weights = np.max([term.weights[0] for term in self.prior.terms], axis=0)
        return np.abs(self.encoding.vjp(X, np.tile(np.sqrt(weights), (len(X), 1))))

    def at_anchors(self, points: Floats) -> AnchorPosterior:
        """If they begin with the points of the last call, only the others are computed."""
        known = self._joints[-1]
        if not (len(known.points) and np.array_equal(known.points, points[: len(known.points)])):
            known = self._joints[0]
        if len(points) > len(known.points):
            self._joints[1:] = [known := self._extended(known, points)]
        return known

    def _extended(self, known: AnchorPosterior, points: Floats) -> AnchorPosterior:
        count, new = len(self.inputs), self.encoding.apply(points[len(known.points) :])
        inputs = np.vstack([known.inputs, new])
        prior_at = self.prior.beside(np.vstack([self.inputs, inputs]))
        own = Prediction(self, prior_at(new))
        whitened = np.vstack([known.whitened, own.whitened])
        covariance = _bordered(known.covariance, own.covariances(whitened), 0)
        cross = _bordered(known.cross, own.prior.cross, count)
        mean = np.append(known.mean, own.mean)
        return AnchorPosterior(points.copy(), inputs, mean, covariance, whitened, cross, prior_at)

    @cached_property
    def _joints(self) -> list[AnchorPosterior]:
        """That of no points, and the latest."""
        none, rows = np.empty((0, 0)), np.empty((0, len(self.inputs)))
        prior_at = self.prior.beside(self.inputs)
        return [AnchorPosterior(none, self.inputs[:0], np.empty(0), none, rows, rows, prior_at)]

    @cached_property
    def _factor(self) -> Floats:
        return cholesky(self.observed_prior[1] + np.diag(self.noise))


class Prediction:
    """The posterior at `n` inputs, from the prior there beside the observations and the anchors."""

    def __init__(self, gp: GaussianProcess, prior: PriorValues) -> None:
        note_work(Work.POSTERIOR, len(prior.mean))
        self.gp, self.prior, self._count = gp, prior, len(gp.inputs)
        self.mean = prior.mean + prior.cross[:, : self._count] @ gp.weights

    @cached_property
    def whitened(self) -> Floats:
        return self.prior.cross[:, : self._count] @ self.gp.whitening.T

    @property
    def variance(self) -> Floats:
        return self.prior.variance - np.einsum("nj,nj->n", self.whitened, self.whitened)

    def covariances(self, anchors: Floats) -> Floats:
        """`n x E`, given the anchors' `whitened`."""
        cross = self.prior.cross[:, self._count :]
        return cross - self.whitened @ anchors.T if len(anchors) else cross

    def vjp(
        self, anchors: Floats, in_mean: Floats, in_variance: Floats, in_covariances: Floats
    ) -> Floats:
        """From a score's slopes in these moments, to its gradient in the inputs."""
        in_cross = np.outer(in_mean, self.gp.weights)
        if len(anchors) or in_variance.any():
            in_whitened = 2 * in_variance[:, None] * self.whitened + in_covariances @ anchors
            in_cross = np.hstack([in_cross - in_whitened @ self.gp.whitening, in_covariances])
        assert self.prior.vjp is not None
        return self.prior.vjp(in_mean, in_variance, in_cross)


def _bordered(matrix: Floats, rows: Floats, first: int) -> Floats:
    """With further rows. The columns from `first` on form a symmetric matrix."""
    return np.vstack([np.hstack([matrix, rows[:, first : first + len(matrix)].T]), rows])
