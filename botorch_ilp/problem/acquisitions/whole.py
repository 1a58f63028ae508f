"""What a whole batch gains, under samples of our own.

Its samples are `mean + loadings z + L z'`, where `L L^T` is what the anchors leave of the batch's
covariance.
"""

from contextlib import suppress

import numpy as np

from botorch_ilp.problem.acquisitions.gain import Gain, draws
from botorch_ilp.problem.arrays import Floats, ValueAndGrad
from botorch_ilp.problem.gp.process import Prediction
from botorch_ilp.problem.unreadable import UnreadableError

# Shares of the prior's variance, to try in turn on the diagonal. Points of a batch may coincide.
_JITTERS = 1e-9, 1e-6, 1e-3
_POINTS_AT_ONCE = 32


class WholeGain:
    """`gain` holds the anchors: the baseline and the pending points."""

    def __init__(self, gain: Gain, q: int) -> None:
        self.gain, sampler = gain, gain.sampler
        self._own = draws(len(sampler.base), len(sampler.anchors) + 1, q)
        self._base = np.concatenate(
            [np.ones_like(self._own[:, :1]), sampler.base[:, :-1], self._own], axis=1
        )

    def at(self, batches: Floats) -> ValueAndGrad:
        """The scores of `n x q x d` batches, and what gives their gradients."""
        size = max(1, _POINTS_AT_ONCE // batches.shape[1])
        chunks = [batches[first : first + size] for first in range(0, len(batches), size)]
        scores, first = self._at(chunks[0])
        scores = np.concatenate([scores, *(self._at(chunk)[0] for chunk in chunks[1:])])
        return scores, lambda: np.vstack([first(), *(self._at(chunk)[1]() for chunk in chunks[1:])])

    def _at(self, batches: Floats) -> ValueAndGrad:
        """Arrays have an axis for the channels, one for the batches, and one for their points."""
        (n, q, d), gain, channels = batches.shape, self.gain, len(self._base)
        X, posterior, own = batches.reshape(-1, d), gain.sampler.posterior, np.arange(n)
        moments, vjp = gain.quantities.at(X)
        linear = moments[:, :-channels].reshape(n, q, channels, -1).transpose(2, 0, 1, 3)
        loadings, anchor_posteriors = (
            linear[..., 1:],
            [gp.at_anchors(X) for gp in posterior.processes],
        )
        blocks = [joint.covariance.reshape(n, q, n, q)[own, :, own] for joint in anchor_posteriors]
        left = np.tensordot(posterior.scales**2, blocks, 1) - loadings @ loadings.swapaxes(2, 3)
        factors = _cholesky(left, posterior.typical_variances)
        weights = np.concatenate([linear, factors], axis=3).reshape(channels, n * q, -1)
        samples = (weights @ self._base).reshape(channels, n, q, -1).transpose(0, 2, 3, 1)
        scores, find_slopes = gain.worth(gain.outcomes.apply(samples, batches))

        def gradients() -> Floats:
            in_samples, direct = gain.outcomes.vjp(samples, batches, find_slopes())
            in_weights = in_samples.transpose(0, 3, 1, 2) @ self._base.swapaxes(1, 2)[:, None]
            in_linear, in_left = (
                in_weights[..., :-q],
                _through_cholesky(factors, in_weights[..., -q:]),
            )
            in_variances = in_left.diagonal(axis1=2, axis2=3).reshape(channels, -1).T
            # Each covariance stands in the matrix twice.
            between = 2 * in_left * (1 - np.eye(q))
            in_linear[..., 1:] -= between @ loadings
            found = vjp(
                np.hstack([in_linear.transpose(1, 2, 0, 3).reshape(n * q, -1), in_variances])
            )
            for gp, joint, scales in zip(
                posterior.processes, anchor_posteriors, posterior.scales.T, strict=True
            ):
                in_covariances, zeros = np.zeros((n, q, n, q)), np.zeros(n * q)
                in_covariances[own, :, own] = np.tensordot(scales**2, between, 1)
                prediction = Prediction(gp, joint.prior_at(joint.inputs))
                in_inputs = prediction.vjp(
                    joint.whitened, zeros, zeros, in_covariances.reshape(n * q, -1)
                )
                found += gp.encoding.vjp(X, in_inputs)
            return found.reshape(batches.shape) + direct

        return scores, gradients


def _cholesky(matrices: Floats, sizes: Floats) -> Floats:
    identities = sizes[:, None, None, None] * np.eye(matrices.shape[-1])
    for jitter in _JITTERS:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(matrices + jitter * identities).astype(float, copy=False)
    raise UnreadableError("a model whose posterior covariance is not positive definite")


def _through_cholesky(factors: Floats, slopes: Floats) -> Floats:
    """From slopes in `L` to those in the symmetric `L L^T`."""
    inner = np.tril(factors.swapaxes(2, 3) @ np.tril(slopes)) * (1 - np.eye(factors.shape[-1]) / 2)
    inverse = np.linalg.inv(factors)
    found = inverse.swapaxes(2, 3) @ inner @ inverse
    return (found + found.swapaxes(2, 3)) / 2
