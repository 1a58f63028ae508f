"""An exact Gaussian process in float64, conditioned on its `K` observations.

*Anchors* are points whose covariances with every candidate matter: a baseline, and pending points.
The posterior at candidates is in `joint.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, cho_solve

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.encoding import Encoding
from botorch_ilp.problem.gp.factors import cholesky, inverse_factor
from botorch_ilp.problem.gp.prior import KernelPrior, Prior, PriorValues
from botorch_ilp.problem.unreadable import UnreadableError

# Targets that vary by less than this share of their size count as constant.
_CONSTANT_SHARE = 1e-12
# From this many observations on, a triangular product is quicker than a general one.
_MIN_TRIANGULAR_PRODUCT = 256


@dataclass(frozen=True, eq=False)
class AnchorPosterior:
    """The posterior at `E` anchors.

    Attributes:
        points: `E x d`, in the user's columns.
        inputs: The same, as the kernel sees them.
        mean: `E`.
        covariance: `E x E`.
        whitened: `E x K`, each anchor's `W k(x)`. See `GaussianProcess.whitening`.
        cross: `E x (K + E)`, the prior covariances with the observations and then the anchors.
        prior_at: Gives the prior at any inputs, with the same `K + E` covariances.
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
        """The prior, term by term. Raises `UnreadableError` if it cannot be tabulated."""
        if self.unsupported_reason is not None:
            raise UnreadableError(self.unsupported_reason)
        assert isinstance(self.prior, KernelPrior)
        return self.prior

    @cached_property
    def observed_prior(self) -> tuple[Floats, Floats]:
        """The prior mean and the `K x K` prior covariance at the observations."""
        prior = self.prior.beside(self.inputs)(self.inputs)
        if not (np.isfinite(prior.mean).all() and np.isfinite(prior.cross).all()):
            raise UnreadableError("a model whose data or parameters are not finite")
        return prior.mean, prior.cross

    @cached_property
    def typical_variance(self) -> float:
        """The largest prior variance at an observation. It sets the size of rounding errors."""
        return float(self.observed_prior[1].diagonal().max())

    @cached_property
    def spread(self) -> float:
        """The targets' standard deviation, or 1 if they are constant."""
        is_constant = np.ptp(self.targets) <= _CONSTANT_SHARE * np.abs(self.targets).max()
        return 1.0 if is_constant else float(self.targets.std(ddof=1))

    @cached_property
    def weights(self) -> Floats:
        """The posterior mean's weight on each observation's kernel value."""
        residuals = self.targets - self.observed_prior[0]
        return cho_solve((self._factor, True), residuals, check_finite=False)

    @cached_property
    def whitening(self) -> Floats:
        """The `K x K` inverse Cholesky factor `W` of the observations' covariance.

        With `k(x)` for a point's prior covariances with the observations, the posterior
        covariance of `x` and `y` is the prior's less `W k(x) . W k(y)`.
        """
        return inverse_factor(self._factor)

    def mean_from(self, prior: PriorValues) -> Floats:
        """The posterior mean, from a prior whose `cross` begins with the observations."""
        return prior.mean + prior.cross[:, : len(self.inputs)] @ self.weights

    def whitened_from(self, prior: PriorValues) -> Floats:
        """`n x K`: each point's `W k(x)`, from the same."""
        return _times_triangle(prior.cross[:, : len(self.inputs)], self.whitening, transposed=True)

    def whitened_vjp(self, grad_whitened: Floats) -> Floats:
        """From a score's `n x K` gradient in those rows to its gradient in each `k(x)`."""
        return _times_triangle(grad_whitened, self.whitening, transposed=False)

    @property
    def observed_variances(self) -> Floats:
        """The posterior variance at each of the `K` observations, without a matrix product.

        If `L` is the factor, and `D` the noise and jitter that it includes, then the rows
        `W k(x)` of the observations are `(L L^T - D) W^T = L - D W^T`.
        """
        prior_variances = self.observed_prior[1].diagonal()
        added = np.einsum("ij,ij->i", self._factor, self._factor) - prior_variances
        whitened = self._factor - added[:, None] * self.whitening.T
        return prior_variances - np.einsum("ij,ij->i", whitened, whitened)

    def inverse_lengthscales(self, X: Floats) -> Floats:
        """`n x d`: the kernel's distance for a unit step in each column, or zero if unknown."""
        if not isinstance(self.prior, KernelPrior):
            return np.zeros(X.shape)
        weights = np.max([term.weights[0] for term in self.prior.terms], axis=0)
        return np.abs(self.encoding.vjp(X, np.tile(np.sqrt(weights), (len(X), 1))))

    def at_anchors(self, points: Floats) -> AnchorPosterior:
        """If the `E x d` points begin with those of the last call, only the others are computed."""
        known = self._latest_anchors[0]
        num_known = len(known.points)
        if not (num_known and np.array_equal(known.points, points[:num_known])):
            known = self._no_anchors
        if len(points) > len(known.points):
            known = self._extended(known, points)
            self._latest_anchors[0] = known
        return known

    def _extended(self, known: AnchorPosterior, points: Floats) -> AnchorPosterior:
        num_observed = len(self.inputs)
        new_inputs = self.encoding.apply(points[len(known.points) :])
        inputs = np.vstack([known.inputs, new_inputs])
        prior_at = self.prior.beside(np.vstack([self.inputs, inputs]))
        prior = prior_at(new_inputs)
        new_whitened = self.whitened_from(prior)
        whitened = np.vstack([known.whitened, new_whitened])
        new_covariances = prior.cross[:, num_observed:] - new_whitened @ whitened.T
        return AnchorPosterior(
            points=points.copy(),
            inputs=inputs,
            mean=np.append(known.mean, self.mean_from(prior)),
            covariance=_bordered(known.covariance, new_covariances, 0),
            whitened=whitened,
            cross=_bordered(known.cross, prior.cross, num_observed),
            prior_at=prior_at,
        )

    @cached_property
    def _no_anchors(self) -> AnchorPosterior:
        no_rows = np.empty((0, len(self.inputs)))
        return AnchorPosterior(
            points=np.empty((0, 0)),
            inputs=self.inputs[:0],
            mean=np.empty(0),
            covariance=np.empty((0, 0)),
            whitened=no_rows,
            cross=no_rows,
            prior_at=self.prior.beside(self.inputs),
        )

    @cached_property
    def _latest_anchors(self) -> list[AnchorPosterior]:
        """A cache of one entry."""
        return [self._no_anchors]

    @cached_property
    def _factor(self) -> Floats:
        return cholesky(self.observed_prior[1], added=self.noise)


def _times_triangle(rows: Floats, lower: Floats, transposed: bool) -> Floats:
    """`n x K` rows times a lower triangular matrix, or times its transpose."""
    if len(lower) < _MIN_TRIANGULAR_PRODUCT or not len(rows):
        return rows @ (lower.T if transposed else lower)
    return blas.dtrmm(1.0, lower, rows.T, lower=True, trans_a=not transposed).T


def _bordered(matrix: Floats, rows: Floats, first: int) -> Floats:
    """`matrix` with further `rows`. Its columns from `first` on are symmetric, and grow too."""
    new_columns = rows[:, first : first + len(matrix)].T
    return np.vstack([np.hstack([matrix, new_columns]), rows])
