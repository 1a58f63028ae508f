"""Draw the posterior's samples at `n` sets of `q` points, under fixed base samples.

BoTorch factorises the joint covariance of the baseline, the set and the pending points, in that
order, and multiplies the factor by base samples. We factorise that of the *anchors*, which are the
baseline and the pending points, once. A set's *loadings* on the anchors' base samples, and the
covariance that those leave, then give its rows of BoTorch's factor and the rows after them.

Shapes have `C` outcomes, `S` samples, `B` baseline points, `P` pending points, `E = B + P` anchors,
and `Q = q + P` points that are sampled for each set.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.gp.factors import (
    bordered_identity_factors,
    cholesky,
    cholesky_vjp,
    inverse_factor,
    set_factors,
)
from botorch_ilp.problem.gp.posterior import Posterior
from botorch_ilp.problem.gp.quantities import Quantities, Variance

# A factor, and what takes a gradient in it to those in the pending loadings and the covariances.
_Factorised = tuple[Floats, Callable[[Floats], tuple[Floats, Floats]]]


@dataclass(frozen=True, eq=False)
class Sampler:
    """Samples of a posterior's independent outcomes. Pending points go with single points only.

    Attributes:
        posterior: The outcomes.
        anchors: `E x d`: the baseline, and then the pending points.
        num_after: `P`, the anchors that come after the set.
        means: `C x E`, the posterior means of the anchors.
        factors: `C x E x E`, the Cholesky factors of their covariances.
        base: `C x (E + q) x S` base samples, for the baseline, the set and the pending points.
        unsure_variances: For each outcome, the variance below which rounding may make it negative.
        jitter_sigmas: `C`. BoTorch then adds jitter, and this is the largest standard deviation
            that can result. The upper bounds allow for it.
    """

    posterior: Posterior
    anchors: Floats
    num_after: int
    means: Floats
    factors: Floats
    base: Floats
    unsure_variances: Floats
    jitter_sigmas: Floats

    @property
    def num_before(self) -> int:
        """`B`."""
        return len(self.anchors) - self.num_after

    @property
    def samples_per_set(self) -> int:
        """`C Q S`."""
        return self.base[:, self.num_before :].size

    @cached_property
    def quantities(self) -> Quantities:
        """Each outcome's mean and `E` loadings, and then the `C` variances that those leave.

        Those are the columns of `moments` below, and the first `C (1 + E)` are those of `linear`.
        An outcome is `scales @ processes`, so its covariances are `scales**2` times theirs, and
        its loadings are its inverse factor times its covariances with the anchors.
        """
        posterior = self.posterior
        num_anchors = len(self.anchors)
        num_outcomes, num_processes = posterior.scales.shape
        offsets = np.zeros((num_outcomes, 1 + num_anchors))
        offsets[:, 0] = posterior.offsets
        means = np.zeros((num_outcomes, 1 + num_anchors, num_processes))
        means[:, 0] = posterior.scales
        loadings = np.zeros((*means.shape, num_anchors))
        for c, scales in enumerate(posterior.scales):
            loadings[c, 1:] = inverse_factor(self.factors[c])[:, None] * scales[:, None] ** 2
        return Quantities(
            processes=posterior.processes,
            anchors=self.anchors,
            offsets=offsets.ravel(),
            means=np.concatenate(means),
            loadings=np.concatenate(loadings),
            variances=[Variance(posterior.scales[c], loadings[c, 1:]) for c in range(num_outcomes)],
        )

    @cached_property
    def base_with_constant(self) -> Floats:
        """`C x (1 + B + Q) x S`: a row of ones for the mean, and then the base samples."""
        return np.concatenate([np.ones_like(self.base[:, :1]), self.base], axis=1)

    @cached_property
    def pending_weights(self) -> Floats:
        """`C x P x (1 + B)`: the pending points' means and their loadings on the baseline."""
        before = self.num_before
        return np.concatenate([self.means[:, before:, None], self.factors[:, before:, :before]], 2)

    def with_baseline(self, X: Floats, base: Floats, jitter: float) -> "Sampler":
        """With `X` added to the baseline of a sampler that has no pending points.

        `base` has as many further base samples, and `jitter` is a share of the prior's variance.
        """
        assert not self.num_after
        known = len(self.anchors)
        anchors = np.vstack([self.anchors, X])
        means, covariances = self.posterior.at_anchors(anchors)
        factors = np.pad(self.factors, [(0, 0), (0, len(X)), (0, len(X))])
        for c, size in enumerate(self.posterior.typical_variances):
            loadings = covariances[c, known:, :known] @ inverse_factor(self.factors[c]).T
            remainder = covariances[c, known:, known:] - loadings @ loadings.T
            corner = size**0.5 * cholesky(remainder / size + jitter * np.eye(len(X)))
            factors[c, known:] = np.hstack([loadings, corner])
        base = np.concatenate([self.base, base], axis=1)
        return replace(self, anchors=anchors, means=means, factors=factors, base=base)

    def baseline_samples(self, first: int = 0) -> Floats:
        """`C x (B - first) x S`: the samples at the baseline points from number `first` on."""
        rows = slice(first, self.num_before)
        loadings = self.factors[:, rows, : self.num_before]
        return self.means[:, rows, None] + loadings @ self.base[:, : self.num_before]

    def is_unsure(self, moments: Floats, margin: float) -> Bools:
        """Which of `n` points have a variance within `margin` times the unsure one, or NaN."""
        variances = moments[:, -len(self.base) :]
        return ~np.all(variances >= margin * self.unsure_variances, axis=1)

    def weights_at(self, sets: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The `C x n x Q x (1 + B + Q)` weights on `base_with_constant`, for `n x q x d` sets.

        The second result takes a score's gradient in the weights to its gradient in the sets.
        """
        linear, covariances, posterior_vjp = self.quantities.at_sets(sets)
        weights, weights_vjp = self._weights(linear, covariances)
        return weights, lambda grad_weights: posterior_vjp(*weights_vjp(grad_weights))

    def weights_from(self, moments: Floats) -> Floats:
        """The same weights for `n` single points, from their moments."""
        num_outcomes = len(self.base)
        variances = moments[:, -num_outcomes:].T
        return self._weights(moments[:, :-num_outcomes], variances[..., None, None])[0]

    def samples(self, weights: Floats) -> Floats:
        """`C x Q x S x n`, by one product. In memory the samples' axis is the last."""
        num_outcomes, n, num_points, width = weights.shape
        samples = weights.reshape(num_outcomes, n * num_points, width) @ self.base_with_constant
        return samples.reshape(num_outcomes, n, num_points, -1).transpose(0, 2, 3, 1)

    def samples_vjp(self, grad_samples: Floats) -> Floats:
        """From a score's gradient in the samples to its gradient in the weights."""
        num_outcomes, num_points, num_samples, n = grad_samples.shape
        rows = grad_samples.transpose(0, 3, 1, 2).reshape(num_outcomes, -1, num_samples)
        grad_weights = rows @ self.base_with_constant.swapaxes(1, 2)
        return grad_weights.reshape(num_outcomes, n, num_points, -1)

    def _weights(
        self, linear: Floats, covariances: Floats
    ) -> tuple[Floats, Callable[[Floats], tuple[Floats, Floats]]]:
        """From the results of `Quantities.at_sets`, with the `vjp` that leads back to those."""
        num_outcomes, n, q, _ = covariances.shape
        known = 1 + self.num_before  # The mean and the baseline come before the set's own factor.
        linear = linear.reshape(n, q, num_outcomes, -1).transpose(2, 0, 1, 3)
        if q == 1:
            factors, factors_vjp = self._point_factors(linear[:, :, 0, known:], covariances)
        else:
            factors, factors_vjp = self._set_factors(covariances)
        weights = np.empty((*factors.shape[:3], known + factors.shape[3]))
        weights[:, :, :q, :known] = linear[..., :known]
        weights[:, :, q:, :known] = self.pending_weights[:, None]
        weights[..., known:] = factors

        def vjp(grad_weights: Floats) -> tuple[Floats, Floats]:
            grad_loadings, grad_covariances = factors_vjp(grad_weights[..., known:])
            grad_linear = np.concatenate([grad_weights[:, :, :q, :known], grad_loadings], axis=3)
            return grad_linear.transpose(1, 2, 0, 3).reshape(n * q, -1), grad_covariances

        return weights, vjp

    def _set_factors(self, covariances: Floats) -> _Factorised:
        """The `C x n x q x q` factors of the sets' covariances, given the baseline."""
        assert not self.num_after
        factors = set_factors(covariances, self.posterior.typical_variances)
        return factors, lambda grad: (grad[..., :0], cholesky_vjp(factors, grad))

    def _point_factors(self, loadings: Floats, covariances: Floats) -> _Factorised:
        """The `C x n x Q x Q` factors for each point and the pending ones, given the baseline.

        `loadings` are the `C x n x P` on the pending points. The factor is found for the point
        and their whitened outcomes, whose rows are then turned back into those of the outcomes.
        With `l` for the loadings, their covariance is `[[|l|^2 + variance, l^T], [l, I]]`.
        """
        floors = self.unsure_variances[:, None]
        variances = covariances[..., 0, 0]
        positive = np.maximum(variances, floors + 1e-300)  # A floor may itself be zero.
        whitened = bordered_identity_factors(loadings, positive)
        factors = self._unwhitening @ whitened if self.num_after else whitened

        def vjp(grad_factors: Floats) -> tuple[Floats, Floats]:
            if self.num_after:
                grad_factors = self._unwhitening.swapaxes(2, 3) @ grad_factors
            # Only the first row and column of the covariance depend on the point.
            grad_column = cholesky_vjp(whitened, grad_factors)[..., 0]
            grad_loadings = 2 * (grad_column[..., :1] * loadings + grad_column[..., 1:])
            grad_variances = grad_column[..., 0] * (variances > floors)
            return grad_loadings[:, :, None], grad_variances[..., None, None]

        return factors, vjp

    @cached_property
    def _unwhitening(self) -> Floats:
        """`C x 1 x Q x Q`: a one for the point, and then the pending points' own factor."""
        before = self.num_before
        blocks = np.pad(self.factors[:, before:, before:], [(0, 0), (1, 0), (1, 0)])
        blocks[:, 0, 0] = 1.0
        return blocks[:, None]
