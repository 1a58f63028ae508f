"""The numbers at a point that an acquisition function depends on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.posterior import Posterior
from botorch_ilp.problem.gp.process import (
    AnchorPosterior,
    GaussianProcess,
    Prediction,
    cholesky,
    inverse_factor,
)

# One process at `n` points: the means, the variances, and the covariances with the anchors.
Marginals = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Variance:
    """`scales**2 @ variances - |explained . covariances|^2`, with `explained` as `k x G x E`."""

    scales: Floats
    explained: Floats


@dataclass(frozen=True, eq=False)
class Quantities:
    """`N` linear quantities and `V` variances of `G` processes at a point `x`.

    Linear quantity `i` is `offsets[i] + means[i] @ means(x) + loadings[i] . covariances(x)`,
    where the `G x E` posterior covariances are those between `x` and the `E` `anchors`.
    Their values at `n` points are *moments*: an `n x (N + V)` array, the variances last.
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
        processes, count = posterior.processes, len(pending)
        whitenings = []
        for gp in processes:
            joint = gp.at_anchors(pending)
            noisy = joint.covariance + np.diag(gp.noise_at(joint.inputs))
            whitenings.append(inverse_factor(cholesky(noisy)) if count else noisy)
        variances = []
        for scales in posterior.scales:
            used = np.flatnonzero(scales)
            explained = np.zeros((len(used), count, len(processes), count))
            for block, g in zip(explained, used, strict=True):
                block[:, g] = scales[g] * whitenings[g]
            variances.append(
                Variance(scales, explained.reshape(len(used) * count, *explained.shape[2:]))
            )
        loadings = np.zeros((*posterior.scales.shape, count))
        return cls(processes, pending, posterior.offsets, posterior.scales, loadings, variances)

    @classmethod
    def joined(cls, parts: Sequence["Quantities"]) -> "Quantities":
        """Of parts that have the same anchors, and as many processes of their own."""
        width, count = len(parts[0].processes), len(parts)

        def placed(array: Floats, number: int, axis: int) -> Floats:
            pads = [(0, 0)] * array.ndim
            pads[axis] = number * width, (count - 1 - number) * width
            return np.pad(array, pads)

        return cls(
            [gp for part in parts for gp in part.processes],
            parts[0].anchors,
            np.concatenate([part.offsets for part in parts]),
            np.concatenate([placed(part.means, n, 1) for n, part in enumerate(parts)]),
            np.concatenate([placed(part.loadings, n, 1) for n, part in enumerate(parts)]),
            [
                Variance(placed(variance.scales, n, 0), placed(variance.explained, n, 1))
                for n, part in enumerate(parts)
                for variance in part.variances
            ],
        )

    @property
    def num_linear(self) -> int:
        return len(self.offsets)

    @property
    def has_only_loadings(self) -> bool:
        """Whether the later linear quantities are what the one variance has been lessened by."""
        if self.num_linear == 1:
            return len(self.variances) <= 1
        return (
            len(self.variances) == 1
            and not (self.means[1:].any() or self.offsets[1:].any())
            and np.array_equal(self.loadings[1:], self.variances[0].explained)
        )

    @cached_property
    def anchor_posteriors(self) -> list[AnchorPosterior]:
        """Each process at the anchors."""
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
        is_linear = self.means[:, g].any() or self.loadings[:, g].any()
        return bool(is_linear) or any(variance.scales[g] for variance in self.variances)

    @cached_property
    def in_use(self) -> list[int]:
        return [g for g in range(len(self.processes)) if self.is_used(g)] or [0]

    def at(self, X: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The moments, and what takes a score's slopes in them to its gradient in `X`."""
        predictions = {}
        for g in self.in_use:
            gp = self.processes[g]
            predictions[g] = Prediction(
                gp, self.anchor_posteriors[g].prior_at(gp.encoding.apply(X))
            )
        moments, explained = self.combined(
            {g: self.marginals(g, own) for g, own in predictions.items()}
        )

        def vjp(slopes: Floats) -> Floats:
            linear, left = slopes[:, : self.num_linear], slopes[:, self.num_linear :]
            gradients = np.zeros(X.shape)
            for g, own in predictions.items():
                in_covariances = linear @ self.loadings[:, g]
                for v, weights in self._explaining[g]:
                    in_covariances -= 2 * left[:, [v]] * explained[v] @ weights
                in_own = linear @ self.means[:, g], left @ self._squares[:, g], in_covariances
                in_inputs = own.vjp(self.anchor_posteriors[g].whitened, *in_own)
                gradients += own.gp.encoding.vjp(X, in_inputs)
            return gradients

        return moments, vjp

    def moments(self, X: Floats) -> Floats:
        return self.at(X)[0]

    def marginals(self, g: int, own: Prediction) -> Marginals:
        variance = own.variance if self.variances else 0 * own.mean
        return own.mean, variance, own.covariances(self.anchor_posteriors[g].whitened)

    def combined(self, marginals: dict[int, Marginals]) -> tuple[Floats, dict[int, Floats]]:
        """The moments, and the terms whose squares each variance loses."""
        linear, left, explained = self.offsets, np.zeros(1), dict[int, Floats]()
        for g, (mean, variance, covariances) in marginals.items():
            linear = linear + mean[:, None] * self.means[:, g]
            left = left + variance[:, None] * self._squares[:, g]
            if len(self.anchors):
                linear += covariances @ self.loadings[:, g].T
            for v, weights in self._explaining[g]:
                explained[v] = explained.get(v, 0.0) + covariances @ weights.T
        for v, terms in explained.items():
            left[:, v] -= np.einsum("nj,nj->n", terms, terms)
        return np.hstack([linear, left]), explained

    @cached_property
    def _squares(self) -> Floats:
        squares = [variance.scales**2 for variance in self.variances]
        return np.reshape(squares, (len(squares), len(self.processes)))

    @cached_property
    def _explaining(self) -> list[list[tuple[int, Floats]]]:
        """For each process, the variances that its covariances lower, with their weights."""
        lowered = [(v, own) for v, own in enumerate(self.variances) if len(own.explained)]
        return [
            [(v, own.explained[:, g]) for v, own in lowered if own.scales[g]]
            for g in range(len(self.processes))
        ]
