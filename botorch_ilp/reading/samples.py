"""Read the base samples, the baseline and the pending points of a Monte Carlo function."""

from functools import partial
from typing import Any

import numpy as np
import torch
from botorch.sampling import IIDNormalSampler, SobolQMCNormalSampler
from botorch.utils.safe_math import fatmax, logmeanexp, smooth_amax
from linear_operator import settings
from scipy.linalg import lapack, solve_triangular
from torch import Tensor

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.posterior import Posterior
from botorch_ilp.problem.gp.sampler import Sampler
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.check import distance_noise
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import known_class, to_numpy
from botorch_ilp.reading.observations import members
from botorch_ilp.reading.transforms import has_linear_outcomes, with_posterior_transform

# A variance below this share of the prior's may come out negative in BoTorch.
_UNSURE = {torch.float64: 1e-10, torch.float32: 1e-5}


class SampledCopy:
    """A private copy with its pending points, evaluated once so that its base samples exist."""

    def __init__(self, inspection: Inspection, pending: Floats, has_baseline: bool) -> None:
        model, self.width = inspection.original.model, inspection.probe.shape[1]
        transform = getattr(inspection.original, "posterior_transform", None)
        if inspection.dtype not in _UNSURE:
            raise UnreadableError(f"a Monte Carlo function in {inspection.dtype}")
        if len(parts := list(members(model))) > 1 and any(m.num_outputs > 1 for m in parts):
            raise UnreadableError("a ModelListGP whose members have several outputs")
        # A nonlinear outcome transform is applied to the samples, as an objective is.
        self.is_warped = transform is None and not has_linear_outcomes(model)
        if self.is_warped and inspection.member is not None:
            raise UnreadableError("an ensemble with a nonlinear outcome transform")
        posterior = inspection.latent_posterior if self.is_warped else inspection.posterior
        self.posterior: Posterior = with_posterior_transform(posterior, transform)
        self.private, self.probe = inspection.with_pending(pending), inspection.probe
        self.function: Any = self.private.acq_function
        self.member_part = inspection.member_part
        if not inspection.member:  # The members share the base samples.
            self.private.quiet_values(self.probe)
        known_class(self.function.sampler, [IIDNormalSampler, SobolQMCNormalSampler], "sampler")
        if len(self.function.sampler.sample_shape) != 1:
            raise UnreadableError("a sampler whose `sample_shape` has several dimensions")
        self.num_samples: int = self.function.sampler.sample_shape[0]
        self.baseline = self._points(self.function.X_baseline if has_baseline else None)

    @cached_property
    def sampler(self) -> Sampler:
        posterior, base = self.posterior, to_numpy(self.function.sampler.base_samples)
        base = base.reshape(self.num_samples, -1, len(posterior)).T
        pending = self._points(self.function.X_pending)
        after = base.shape[1] - len(self.baseline) - 1
        if not 0 <= after <= len(pending):
            raise UnreadableError("base samples that do not fit the baseline and pending points")
        anchors = np.vstack([self.baseline, pending[len(pending) - after :]])
        means, covariances = posterior.at_anchors(anchors)

        dtype = self.private.dtype
        unsure = _UNSURE[dtype] * posterior.typical_variances
        jitters = np.maximum(settings.cholesky_jitter.value(dtype), 10 * unsure)
        if not len(anchors):  # One point alone is not factorised.
            unsure, jitters = 1e-4 * unsure, 0 * jitters
        noises = [distance_noise(gp, torch.finfo(dtype).eps)[1] for gp in posterior.processes]
        errors, cached = 100 * unsure + posterior.scales**2 @ noises, self._cached_factors()
        factors = [
            _factor(*parts)
            for parts in zip(covariances, cached, unsure, jitters, errors, strict=True)
        ]
        sigmas = np.sqrt(unsure + 3 * jitters)  # It may be added to the point and to its twin.
        return Sampler(posterior, anchors, after, means, np.array(factors), base, unsure, sigmas)

    def baseline_samples(self) -> Floats:
        """`C x B x S x 1`."""
        sampler, count = self.sampler, len(self.baseline)
        noise = sampler.factors[:, :count, :count] @ sampler.base[:, :count]
        return (sampler.means[:, :count, None] + noise)[..., None]

    def as_objectives_take(self, samples: Floats | Tensor) -> Tensor:
        """Our `C x Q x S x n` samples as the `S x n x Q x C` that an objective is given."""
        tensor = self.private.tensor(samples).permute(2, 3, 1, 0)
        if self.is_warped:
            return self.function.model.outcome_transform.untransform(tensor)[0]
        return tensor

    def _points(self, X: Tensor | None) -> Floats:
        if X is not None and X.shape[:-2].numel() != 1:
            raise UnreadableError("a batch of baselines or of pending points")
        return np.empty((0, self.width)) if X is None else to_numpy(X).reshape(-1, self.width)

    def _cached_factors(self) -> Floats:
        """BoTorch's own factors of the baseline, with whatever jitter they needed."""
        channels, count = len(self.posterior), len(self.baseline)
        if not (count and self.function._cache_root):
            return np.empty((channels, 0, 0))
        factors = self.member_part(self.function._baseline_L, 0)
        if factors.size != channels * count**2 or np.triu(factors, 1).any():
            raise UnreadableError("a baseline whose root is not a Cholesky factor")
        return factors.reshape(channels, count, count)


def _factor(
    covariance: Floats, cached: Floats, unsure: float, jitter: float, error: float
) -> Floats:
    """The Cholesky factor that begins with `cached`, which must be right to within `error`."""
    count, factor = len(cached), np.zeros_like(covariance)
    factor[:count, :count] = cached
    if count:
        excess = cached @ cached.T - covariance[:count, :count]
        excess -= excess[0, 0].clip(0, 100 * jitter) * np.eye(count)
        if not (np.abs(excess).max() <= error and (cached.diagonal() > 0).all()):
            raise UnreadableError("a baseline with stale caches (build the function again)")
        factor[count:, :count] = solve_triangular(cached, covariance[:count, count:], lower=True).T
    if count < len(factor):
        known = factor[count:, :count]
        rest, failure = lapack.dpotrf(covariance[count:, count:] - known @ known.T, lower=True)
        if failure or rest.diagonal().min() ** 2 < unsure:
            raise UnreadableError("baseline or pending points that repeat, or nearly so")
        factor[count:, count:] = rest
    return factor


def read_etas(eta: Any, fat: Any, count: int) -> tuple[float, ...]:
    """The constraints' temperatures, rounded to torch's default dtype as BoTorch rounds them."""
    etas = to_numpy(eta if isinstance(eta, Tensor) else torch.full((count,), eta)).ravel()
    if not isinstance(fat, bool) or (count and (len(etas) != count or not (etas > 0).all())):
        raise UnreadableError(f"constraints with `fat` = {fat} and `eta` = {eta}")
    return tuple(etas[:count].tolist())


def read_reductions(function: Any) -> float:
    """The temperature of the maximum over a batch, if the samples are averaged as usual."""
    mean, maximum = function._sample_reduction, function._q_reduction
    expected = (logmeanexp, fatmax if function._fat else smooth_amax)
    expected = expected if function._log else (torch.mean, torch.amax)
    is_partial = isinstance(mean, partial) and isinstance(maximum, partial)
    if not is_partial or (mean.func, maximum.func) != expected:
        raise UnreadableError("a function with its own `sample_reduction` or `q_reduction`")
    return float(maximum.keywords.get("tau", 0.0))
