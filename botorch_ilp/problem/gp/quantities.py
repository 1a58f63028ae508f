"""The posterior numbers that an acquisition function depends on, at points or at sets of them.

*Anchors* are the function's baseline and pending points. A point's *loadings* are linear in its
posterior covariances with them: they say how much of the point's outcome those would explain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.factors import cholesky, inverse_factor
from botorch_ilp.problem.gp.joint import ProcessMoments, gram, gram_vjp, joint_posterior
from botorch_ilp.problem.gp.posterior import Posterior
from botorch_ilp.problem.gp.process import AnchorPosterior, GaussianProcess


@dataclass(frozen=True, eq=False)
class Variance:
    """The variance of a mixture of `G` processes, less what the `E` anchors explain.

        scales**2 @ variances(x) - |explained . covariances(x)|^2

    Attributes:
        scales: `G` weights.
        explained: `k x G x E`, the weights of `k` loadings.
    """

    scales: Floats
    explained: Floats


@dataclass(frozen=True, eq=False)
class Quantities:
    """`N` linear quantities and `V` variances of `G` independent processes at a point `x`.

    Linear quantity `i` is `offsets[i] + means[i] @ means(x) + loadings[i] . covariances(x)`,
    where the `G x E` posterior covariances are those between `x` and the anchors. The values at
    `n` points are *moments*: an `n x (N + V)` array, the variances last.

    Attributes:
        anchors: `E x d`.
        offsets: `N`.
        means: `N x G`.
        loadings: `N x G x E`.
    """

    processes: Sequence[GaussianProcess]
    anchors: Floats
    offsets: Floats
    means: Floats
    loadings: Floats
    variances: Sequence[Variance]

    @classmethod
    def marginal(cls, posterior: Posterior, pending: Floats) -> "Quantities":
        """Each outcome's mean, and its variance once the pending points have been observed."""
        processes = posterior.processes
        num_pending = len(pending)
        whitenings = []
        for gp in processes:
            at_pending = gp.at_anchors(pending)
            noisy = at_pending.covariance + np.diag(gp.noise_at(at_pending.inputs))
            whitenings.append(inverse_factor(cholesky(noisy)) if num_pending else noisy)
        variances = []
        for scales in posterior.scales:
            used = np.flatnonzero(scales)
            # Each process that the outcome uses has a loading on each pending point.
            explained = np.zeros((len(used) * num_pending, len(processes), num_pending))
            for i, g in enumerate(used):
                explained[i * num_pending : (i + 1) * num_pending, g] = scales[g] * whitenings[g]
            variances.append(Variance(scales, explained))
        return cls(
            processes=processes,
            anchors=pending,
            offsets=posterior.offsets,
            means=posterior.scales,
            loadings=np.zeros((*posterior.scales.shape, num_pending)),
            variances=variances,
        )

    @classmethod
    def joined(cls, parts: Sequence["Quantities"]) -> "Quantities":
        """All the quantities of parts that share their anchors, but have separate processes."""
        width = len(parts[0].processes)

        def padded(array: Floats, part_number: int, axis: int) -> Floats:
            """With zeros along the processes' `axis`, for those of the other parts."""
            pads = [(0, 0)] * array.ndim
            pads[axis] = part_number * width, (len(parts) - 1 - part_number) * width
            return np.pad(array, pads)

        return cls(
            processes=[gp for part in parts for gp in part.processes],
            anchors=parts[0].anchors,
            offsets=np.concatenate([part.offsets for part in parts]),
            means=np.concatenate([padded(part.means, i, 1) for i, part in enumerate(parts)]),
            loadings=np.concatenate([padded(part.loadings, i, 1) for i, part in enumerate(parts)]),
            variances=[
                Variance(padded(variance.scales, i, 0), padded(variance.explained, i, 1))
                for i, part in enumerate(parts)
                for variance in part.variances
            ],
        )

    @property
    def num_linear(self) -> int:
        return len(self.offsets)

    @property
    def has_only_loadings(self) -> bool:
        """Whether the linear quantities after the first are the loadings of the one variance."""
        if self.num_linear == 1:
            return len(self.variances) <= 1
        return (
            len(self.variances) == 1
            and not (self.means[1:].any() or self.offsets[1:].any())
            and np.array_equal(self.loadings[1:], self.variances[0].explained)
        )

    @cached_property
    def anchor_posteriors(self) -> list[AnchorPosterior]:
        return [gp.at_anchors(self.anchors) for gp in self.processes]

    def mixed(
        self, weights: Floats, offsets: Floats | float, variances: Sequence[Variance]
    ) -> "Quantities":
        """The linear quantities `offsets + weights @ these`, with other variances."""
        return replace(
            self,
            offsets=offsets + weights @ self.offsets,
            means=weights @ self.means,
            loadings=np.tensordot(weights, self.loadings, 1),
            variances=variances,
        )

    @property
    def used(self) -> list[GaussianProcess]:
        return [gp for g, gp in enumerate(self.processes) if self.is_used(g)]

    def is_used(self, g: int) -> bool:
        """Whether any quantity depends on process `g`."""
        is_linear = self.means[:, g].any() or self.loadings[:, g].any()
        return bool(is_linear) or any(variance.scales[g] for variance in self.variances)

    @cached_property
    def in_use(self) -> list[int]:
        """The numbers of the processes that are used, or the first if none is."""
        return [g for g in range(len(self.processes)) if self.is_used(g)] or [0]

    def at_sets(self, sets: Floats) -> tuple[Floats, Floats, Callable[[Floats, Floats], Floats]]:
        """The joint posterior at `n x q x d` sets.

        Returns:
            The `n q x N` linear quantities, and the `V x n x q x q` covariances whose diagonals
            are the variances. Last comes their `vjp`, which takes a score's gradients in those two
            to its gradient in the sets.
        """
        moments = {}
        process_vjps = {}
        for g in self.in_use:
            moments[g], process_vjps[g] = joint_posterior(
                self.processes[g], self.anchor_posteriors[g], sets, bool(self.variances)
            )
        linear, covariances, loadings = self._combined(moments, *sets.shape[:2])

        def vjp(grad_linear: Floats, grad_covariances: Floats) -> Floats:
            grad_loadings = {v: -gram_vjp(loadings[v], grad_covariances[v]) for v in loadings}
            grad_sets = np.zeros(sets.shape)
            for g, process_vjp in process_vjps.items():
                grad_with_anchors = grad_linear @ self.loadings[:, g]
                for v, weights in self._loading_weights[g]:
                    grad_with_anchors += grad_loadings[v] @ weights
                grad_covariance = None
                if self.variances:
                    grad_covariance = (self._squared_scales[g] * grad_covariances).sum(axis=0)
                grad_mean = grad_linear @ self.means[:, g]
                grad_sets += process_vjp(
                    ProcessMoments(grad_mean, grad_covariance, grad_with_anchors)
                )
            return grad_sets

        return linear, covariances, vjp

    def moments(self, X: Floats) -> Floats:
        """`n x (N + V)`, at `n x d` points."""
        linear, covariances, _ = self.at_sets(X[:, None])
        return np.hstack([linear, covariances[:, :, 0, 0].T])

    def moments_from(self, processes: dict[int, ProcessMoments]) -> Floats:
        """The same, where each process in use has been evaluated at the points in another way."""
        n = len(processes[self.in_use[0]].mean)
        linear, covariances, _ = self._combined(processes, n, 1)
        return np.hstack([linear, covariances[:, :, 0, 0].T])

    def _combined(
        self, processes: dict[int, ProcessMoments], n: int, q: int
    ) -> tuple[Floats, Floats, dict[int, Floats]]:
        """The linear quantities, the covariances, and the `n q x k` loadings of each variance."""
        linear = self.offsets
        covariances = np.zeros((len(self.variances), n, q, q))
        loadings: dict[int, Floats] = {}
        for g, (mean, covariance, with_anchors) in processes.items():
            linear = linear + mean[:, None] * self.means[:, g]
            if covariance is not None:
                covariances += self._squared_scales[g] * covariance
            if len(self.anchors):
                linear += with_anchors @ self.loadings[:, g].T
            for v, weights in self._loading_weights[g]:
                loadings[v] = loadings.get(v, 0.0) + with_anchors @ weights.T
        for v, rows in loadings.items():
            covariances[v] -= gram(rows, q)
        return linear, covariances, loadings

    @cached_property
    def _squared_scales(self) -> Floats:
        """`G x V x 1 x 1 x 1`: the weight of each process's covariance in each variance."""
        squares = [variance.scales**2 for variance in self.variances]
        return np.reshape(squares, (len(squares), len(self.processes))).T[..., None, None, None]

    @cached_property
    def _loading_weights(self) -> list[list[tuple[int, Floats]]]:
        """For each process, the variances that have loadings on it, with their `k x E` weights."""
        return [
            [
                (v, variance.explained[:, g])
                for v, variance in enumerate(self.variances)
                if len(variance.explained) and variance.scales[g]
            ]
            for g in range(len(self.processes))
        ]
