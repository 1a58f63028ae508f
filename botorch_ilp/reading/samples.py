"""Read how a Monte Carlo acquisition function draws its samples, so that we can draw the same.

BoTorch draws joint samples as `mean + L @ base_samples`, where `L` is the Cholesky factor of the
posterior covariance at the baseline, the candidate and the pending points, in that order. The
baseline and the pending points are the same for every candidate, and we call them *anchors*.

In shapes, `m` counts the posterior's independent outputs and `S` the samples.
"""

from typing import Any

import numpy as np
import torch
from botorch.sampling import IIDNormalSampler, SobolQMCNormalSampler
from linear_operator.settings import cholesky_jitter
from scipy.linalg import lapack, solve_triangular
from torch import Tensor

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.posterior import Posterior
from botorch_ilp.problem.gp.sampler import Sampler
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import known_class, to_numpy
from botorch_ilp.reading.observations import submodels
from botorch_ilp.reading.rounding import distance_error
from botorch_ilp.reading.transforms import has_affine_outcomes, with_posterior_transform

# For each dtype, the fraction of the prior variance below which a conditional variance is *unsure*:
# BoTorch's rounding may make it negative, and BoTorch then adds jitter to the covariance.
_UNSURE_FRACTION = {torch.float64: 1e-10, torch.float32: 1e-5}
# Without anchors nothing is factorised, and the unsure variance is smaller by this factor.
_UNSURE_FACTOR_WITHOUT_ANCHORS = 1e-4
# BoTorch raises its jitter by this factor until the factorisation succeeds.
_JITTER_GROWTH = 10
# A candidate's conditional variance gains at most this many jitters. Jitter is added both to the
# candidate and to any anchor at the same point.
_JITTERS_PER_VARIANCE = 3
# BoTorch's cached factor of the baseline may include up to this many times the expected jitter.
_MAX_CACHED_JITTERS = 100
# Apart from jitter, the cached factor must give the covariance within this many unsure variances.
_MAX_CACHED_ERROR = 100


class SampledCopy:
    """A private copy of a Monte Carlo function, evaluated once so that its base samples exist.

    Args:
        inspection: The caller's function.
        pending: `p x d` points that are pending besides those that the function holds.
        has_baseline: Whether the function samples at an `X_baseline`, as the noisy ones do.

    Attributes:
        private: The private copy, with `pending` added.
        function: The acquisition function in that copy.
        has_nonlinear_transform: Whether the model has a nonlinear outcome transform. It is then
            undone on each sample, and `posterior` is that of the transformed outcomes.
        posterior: The Gaussian posterior that is sampled.
        probe: `1 x d`, one point at which the function can be evaluated.
        num_samples: `S`.
        baseline: `B x d`, with no rows if there is no baseline.
    """

    def __init__(self, inspection: Inspection, pending: Floats, has_baseline: bool) -> None:
        model = inspection.original.model
        posterior_transform = getattr(inspection.original, "posterior_transform", None)
        if inspection.dtype not in _UNSURE_FRACTION:
            raise UnreadableError(f"a Monte Carlo function in {inspection.dtype}")
        models = list(submodels(model))
        if len(models) > 1 and any(submodel.num_outputs > 1 for submodel in models):
            raise UnreadableError("a ModelListGP whose members have several outputs")

        self.has_nonlinear_transform = posterior_transform is None and not has_affine_outcomes(
            model
        )
        if not self.has_nonlinear_transform:
            posterior = inspection.posterior
        elif inspection.member is None:
            posterior = inspection.latent_posterior
        else:
            raise UnreadableError("an ensemble with a nonlinear outcome transform")
        self.posterior: Posterior = with_posterior_transform(posterior, posterior_transform)

        self.probe = inspection.probe
        self.private = inspection.with_pending(pending)
        self.function: Any = self.private.acq_function
        self._inspection = inspection
        # An ensemble's members share one copy, so only the first needs to evaluate it.
        if inspection.member in (None, 0):
            self.private.quiet_values(self.probe)

        known_class(self.function.sampler, [IIDNormalSampler, SobolQMCNormalSampler], "sampler")
        sample_shape = self.function.sampler.sample_shape
        if len(sample_shape) != 1:
            raise UnreadableError("a sampler whose `sample_shape` has several dimensions")
        self.num_samples: int = sample_shape[0]
        self.baseline = self._as_points(self.function.X_baseline if has_baseline else None)

    @cached_property
    def sampler(self) -> Sampler:
        """A NumPy sampler that gives the function's samples at any candidate."""
        posterior = self.posterior
        base_samples = to_numpy(self.function.sampler.base_samples)
        # `m x (joint points) x S`
        base_samples = base_samples.reshape(self.num_samples, -1, len(posterior)).T

        # The base samples tell how many pending points come after the candidate. The function may
        # have moved the earlier ones into its baseline.
        pending = self._as_points(self.function.X_pending)
        num_after = base_samples.shape[1] - len(self.baseline) - 1
        if not 0 <= num_after <= len(pending):
            raise UnreadableError("base samples that do not fit the baseline and pending points")
        anchors = np.vstack([self.baseline, pending[len(pending) - num_after :]])
        means, covariances = posterior.at_anchors(anchors)

        unsure_variances, jitters = self._unsure_variances_and_jitters(len(anchors))
        return Sampler(
            posterior=posterior,
            anchors=anchors,
            num_after=num_after,
            means=means,
            factors=self._anchor_factors(covariances, unsure_variances, jitters),
            base=base_samples,
            unsure_variances=unsure_variances,
            jitter_sigmas=np.sqrt(unsure_variances + _JITTERS_PER_VARIANCE * jitters),
        )

    def to_botorch_samples(self, samples: Floats | Tensor) -> Tensor:
        """Our `m x q x S x n` samples, as the `S x n x q x m` ones that an objective is given."""
        tensor = self.private.tensor(samples).permute(2, 3, 1, 0)
        if self.has_nonlinear_transform:
            return self.function.model.outcome_transform.untransform(tensor)[0]
        return tensor

    def _as_points(self, X: Tensor | None) -> Floats:
        """`X` as an `n x d` array, with no rows for `None`."""
        d = self.probe.shape[1]
        if X is None:
            return np.empty((0, d))
        if X.shape[:-2].numel() != 1:
            raise UnreadableError("a batch of baselines or of pending points")
        return to_numpy(X).reshape(-1, d)

    def _unsure_variances_and_jitters(self, num_anchors: int) -> tuple[Floats, Floats]:
        """For each output, the variance below which BoTorch may add jitter, and how much it may."""
        dtype = self.private.dtype
        unsure_variances = _UNSURE_FRACTION[dtype] * self.posterior.typical_variances
        jitters = np.maximum(cholesky_jitter.value(dtype), _JITTER_GROWTH * unsure_variances)
        if num_anchors == 0:
            return _UNSURE_FACTOR_WITHOUT_ANCHORS * unsure_variances, np.zeros_like(jitters)
        return unsure_variances, jitters

    def _anchor_factors(
        self, covariances: Floats, unsure_variances: Floats, jitters: Floats
    ) -> Floats:
        """The Cholesky factors of the `m x E x E` covariances of the `E` anchors.

        Each begins with BoTorch's cached factor of the baseline, if there is one, so that it has
        the same jitter.
        """
        posterior = self.posterior
        precision = torch.finfo(self.private.dtype).eps
        distance_errors = [distance_error(gp, precision).variance for gp in posterior.processes]
        tolerances = _MAX_CACHED_ERROR * unsure_variances + posterior.scales**2 @ distance_errors

        cached_factors = self._cached_factors()
        factors = []
        for output, covariance in enumerate(covariances):
            cached = cached_factors[output]
            _check_cached_factor(cached, covariance, jitters[output], tolerances[output])
            factors.append(_extend_cholesky(cached, covariance, unsure_variances[output]))
        return np.array(factors)

    def _cached_factors(self) -> Floats:
        """BoTorch's `m x B x B` Cholesky factors of the baseline, or `m x 0 x 0` if it has none."""
        m = len(self.posterior)
        size = len(self.baseline)
        if size == 0 or not self.function._cache_root:
            return np.empty((m, 0, 0))
        factors = self._inspection.select_member(self.function._baseline_L, dim=0)
        if factors.size != m * size**2 or np.triu(factors, 1).any():
            raise UnreadableError("a baseline whose root is not a Cholesky factor")
        return factors.reshape(m, size, size)


def _check_cached_factor(
    cached: Floats, covariance: Floats, jitter: float, tolerance: float
) -> None:
    """Raises `UnreadableError` unless the `B x B` `cached` factorises `covariance[:B, :B]`.

    It may include some jitter on the diagonal. Apart from that, it must be right within
    `tolerance` in every entry.
    """
    size = len(cached)
    if size == 0:
        return
    residual = cached @ cached.T - covariance[:size, :size]
    added_jitter = residual[0, 0].clip(0, _MAX_CACHED_JITTERS * jitter)
    residual -= added_jitter * np.eye(size)
    if not (np.abs(residual).max() <= tolerance and (cached.diagonal() > 0).all()):
        raise UnreadableError("a baseline with stale caches (build the function again)")


def _extend_cholesky(leading: Floats, covariance: Floats, min_variance: float) -> Floats:
    """The lower Cholesky factor of the `E x E` `covariance`, given its `B x B` `leading` block.

    This is one step of the block Cholesky factorisation (Golub and Van Loan, Matrix Computations,
    section 4.2): `L21 = A21 L11^-T`, and `L22` is the factor of the Schur complement
    `A22 - L21 L21'`. Raises `UnreadableError` if a squared pivot in `L22` is below `min_variance`.
    """
    size = len(leading)
    factor = np.zeros_like(covariance)
    if size > 0:
        factor[:size, :size] = leading
        factor[size:, :size] = solve_triangular(leading, covariance[:size, size:], lower=True).T
    if size < len(factor):
        lower_left = factor[size:, :size]
        schur_complement = covariance[size:, size:] - lower_left @ lower_left.T
        lower_right, failure = lapack.dpotrf(schur_complement, lower=True)
        if failure or lower_right.diagonal().min() ** 2 < min_variance:
            raise UnreadableError("baseline or pending points that repeat, or nearly so")
        factor[size:, size:] = lower_right
    return factor
