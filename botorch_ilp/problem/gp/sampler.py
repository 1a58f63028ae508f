"""BoTorch's samples at a point, under fixed base samples, from the point's moments alone.

BoTorch factorises the joint covariance of the baseline, the point, and any pending points after
it. We factorise that of the other points once. The point's *loadings* on them, and the variance
that they leave, then give its own row of BoTorch's factor and the rows after it.
"""

from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.gp.posterior import Posterior
from botorch_ilp.problem.gp.process import cholesky, inverse_factor
from botorch_ilp.problem.gp.quantities import Quantities, Variance


@dataclass(frozen=True, eq=False)
class Sampler:
    """Samples of the posterior's `C` independent outcomes, its *channels*.

    Attributes:
        posterior: The channels.
        anchors: `E` raw points: the baseline, and then the `num_after` that follow the point.
        num_after: See `anchors`.
        means: `C x E`, the posterior means of the anchors.
        factors: `C x E x E`, the Cholesky factors of their covariances.
        base: `C x (E + 1) x S` base samples, in BoTorch's order.
        unsure_variances: For each channel, the variance below which rounding may make it negative.
        jitter_sigmas: The most that BoTorch then makes of the standard deviation, by its jitter.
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
        return len(self.anchors) - self.num_after

    @cached_property
    def quantities(self) -> Quantities:
        """Each channel's mean and `E` loadings, and then the variances that those leave."""
        posterior, count = self.posterior, len(self.anchors)
        channels, processes = posterior.scales.shape
        offsets, means = np.zeros((channels, count + 1)), np.zeros((channels, count + 1, processes))
        offsets[:, 0], means[:, 0] = posterior.offsets, posterior.scales
        loadings = np.zeros((*means.shape, count))
        for c, scales in enumerate(posterior.scales):
            loadings[c, 1:] = inverse_factor(self.factors[c])[:, None] * scales[:, None] ** 2
        return Quantities(
            posterior.processes,
            self.anchors,
            offsets.ravel(),
            np.concatenate(means),
            np.concatenate(loadings),
            [Variance(*pair) for pair in zip(posterior.scales, loadings[:, 1:], strict=True)],
        )

    def with_anchors(self, X: Floats, base: Floats, jitter: float) -> "Sampler":
        """With more anchors before the point. `jitter` is a share of the prior's variance."""
        posterior, anchors, count = self.posterior, np.vstack([self.anchors, X]), len(self.anchors)
        means, covariances = posterior.at_anchors(anchors)
        factors = np.pad(self.factors, [(0, 0), (0, len(X)), (0, len(X))])
        for factor, own, size in zip(
            factors, covariances, posterior.typical_variances, strict=True
        ):
            factor[count:, :count] = known = (
                own[count:, :count] @ inverse_factor(factor[:count, :count]).T
            )
            rest = own[count:, count:] - known @ known.T
            factor[count:, count:] = size**0.5 * cholesky(rest / size + jitter * np.eye(len(X)))
        base = np.concatenate([self.base, base], axis=1)
        return replace(self, anchors=anchors, means=means, factors=factors, base=base)

    def is_unsure(self, moments: Floats, margin: float) -> Bools:
        return ~np.all(moments[:, -len(self.base) :] >= margin * self.unsure_variances, axis=1)

    def conditioned(self, moments: Floats) -> tuple[Floats, Floats, Floats]:
        """The points' own weights, their loadings on the followers, and the deviations left.

        Those are given the baseline and the first 0, 1, 2... followers. All are `C x ... x n`.
        """
        channels, before = len(self.base), self.num_before
        linear = moments[:, :-channels].T.reshape(channels, -1, len(moments))
        left = np.maximum(moments[:, -channels:].T, self.unsure_variances[:, None] + 1e-300)
        shared = linear[:, before + 1 :]
        rests = np.concatenate([shared**2, left[:, None]], axis=1)[:, ::-1].cumsum(axis=1)[:, ::-1]
        sigmas = np.sqrt(rests)
        return np.concatenate([linear[:, : before + 1], sigmas[:, :1]], axis=1), shared, sigmas

    def coefficients(self, moments: Floats) -> tuple[Floats, Floats]:
        """The weights of the base samples, for the points and for those that follow each.

        Their shapes are `C x (num_before + 2) x n` and `C x num_after x (num_after + 1) x n`.
        """
        channels, before, after = len(self.base), self.num_before, self.num_after
        own, shared, sigmas = self.conditioned(moments)
        # Taking a vector's square off the identity leaves a Cholesky factor in closed form.
        downdate = np.zeros((channels, after, after + 1, len(moments)))
        downdate[:, :, 0] = shared / sigmas[:, :1]
        for j in range(after):
            downdate[:, j, j + 1] = sigmas[:, j + 1] / sigmas[:, j]
            step = shared[:, j] / (sigmas[:, j] * sigmas[:, j + 1])
            downdate[:, j + 1 :, j + 1] = -shared[:, j + 1 :] * step[:, None]
        flat = downdate.reshape(channels, after, (after + 1) * len(moments))
        return own, (self.factors[:, before:, before:] @ flat).reshape(downdate.shape)

    def samples(self, own: Floats, following: Floats) -> Floats:
        """`C x (1 + num_after) x S x n`, from some columns of `coefficients`."""
        channels, count = len(self.base), own.shape[-1]
        samples = np.empty((channels, 1 + self.num_after, self.base.shape[-1], count))
        ones = np.ones((1, count))
        for c, (first, *others) in enumerate(self.bases):
            np.matmul(first, own[c], out=samples[c, 0])
            for j, base in enumerate(others):
                np.matmul(base, np.vstack([ones, following[c, j, : j + 2]]), out=samples[c, j + 1])
        return samples

    def vjp(self, moments: Floats, slopes: Floats) -> Floats:
        """From a score's slopes in the `samples` to those in the moments: their steps, reversed."""
        before, after, (_, shared, sigmas) = (
            self.num_before,
            self.num_after,
            self.conditioned(moments),
        )
        in_own = np.array([own[0].T @ slopes[c, 0] for c, own in enumerate(self.bases)])
        in_draws = self.base[:, None, before:] @ slopes[:, 1:]
        in_downdate = np.einsum("cji,cjkn->cikn", self.factors[:, before:, before:], in_draws)
        in_shared, in_logs = in_downdate[:, :, 0] / sigmas[:, :1], np.zeros(sigmas.shape)
        in_logs[:, 0] = in_own[:, -1] * sigmas[:, 0] - (in_shared * shared).sum(axis=1)
        for j in range(after):
            below, product = in_downdate[:, j + 1 :, j + 1], sigmas[:, j] * sigmas[:, j + 1]
            in_step = -(below * shared[:, j + 1 :]).sum(axis=1) / product
            in_shared[:, j + 1 :] -= below * (shared[:, j] / product)[:, None]
            in_shared[:, j] += in_step
            in_ratio = in_downdate[:, j, j + 1] * sigmas[:, j + 1] / sigmas[:, j]
            in_logs[:, j] -= in_step * shared[:, j] + in_ratio
            in_logs[:, j + 1] -= in_step * shared[:, j] - in_ratio
        in_squares = (in_logs / (2 * sigmas**2)).cumsum(axis=1)
        in_linear = np.concatenate(
            [in_own[:, :-1], in_shared + 2 * shared * in_squares[:, :-1]], axis=1
        )
        is_free = self.unsure_variances[:, None] < moments[:, -len(self.base) :].T
        return np.vstack([*in_linear, in_squares[:, -1] * is_free]).T

    def extremes(self, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        """`C x (1 + num_after) x S x 1` limits on the samples, from ranges of the quantities."""
        channels, before = len(self.base), self.num_before
        low, high = (ends[:-channels].reshape(channels, -1) for ends in (least, most))
        middle, radius = (low + high)[:, : before + 1] / 2, (high - low)[:, : before + 1] / 2
        sigmas = np.maximum(most[-channels:], self.jitter_sigmas)
        centres, radii = np.empty((2, channels, 1 + self.num_after, self.base.shape[-1]))
        for c, (first, *others) in enumerate(self.bases):
            half = sigmas[c] / 2
            centres[c, 0] = first @ np.append(middle[c], half)
            radii[c, 0] = np.abs(first) @ np.append(radius[c], half)
            for j, base in enumerate(others):
                sigma = np.linalg.norm(self.factors[c, before + j, before:]) + self.jitter_sigmas[c]
                centres[c, j + 1] = base[:, 0]
                radii[c, j + 1] = sigma * np.linalg.norm(base[:, 1:], axis=1)
        return (centres - radii)[..., None], (centres + radii)[..., None]

    @cached_property
    def bases(self) -> list[list[Floats]]:
        """For each channel and joint point: a constant, then the base samples that move it."""
        before, bases = self.num_before, []
        for base, means, factor in zip(self.base, self.means, self.factors, strict=True):
            constants = means[before:, None] + factor[before:, :before] @ base[:before]
            blocks = [np.vstack([np.ones(base.shape[1]), base[: before + 1]])]
            blocks += [
                np.vstack([row, base[before : before + j + 2]]) for j, row in enumerate(constants)
            ]
            bases.append([np.ascontiguousarray(block.T) for block in blocks])
        return bases
