"""What a Monte Carlo function makes of a model's samples: its objectives and its constraints."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.problem.arrays import Floats


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The objectives, and then the *slacks*: minus each constraint, so that more is better.

    Attributes:
        apply: Takes `C x Q x S x n` samples of the model's outputs, and their `n` points or sets.
            Gives the `outcomes x Q x S x n` samples.
        vjp: Takes the same, and a score's gradient in the outcomes. Gives its gradients in both.
        matrix: `outcomes x (C + 1)` weights, the last an offset, if all outcomes are affine.
        unsupported_reason: Otherwise, the one that is not known to be.
    """

    num_objectives: int
    apply: Callable[[Floats, Floats], Floats]
    vjp: Callable[[Floats, Floats, Floats], tuple[Floats, Floats | float]]
    matrix: Floats | None
    unsupported_reason: str | None = None

    @classmethod
    def affine(cls, matrix: Floats, num_objectives: int) -> "Outcomes":
        weights = matrix[:, :-1]
        offsets = matrix[:, -1, None, None, None]
        is_identity = np.array_equal(matrix, np.eye(len(weights.T), len(matrix.T)))

        def apply(samples: Floats, _: Floats) -> Floats:
            return samples if is_identity else _mixed(weights, samples) + offsets

        def vjp(_: Floats, __: Floats, grad: Floats) -> tuple[Floats, float]:
            return grad if is_identity else _mixed(weights.T, grad), 0.0

        return cls(num_objectives, apply, vjp, matrix)

    def with_objective_as_slack(self, limit: float) -> "Outcomes":
        """The one objective becomes a constraint: that it exceeds `limit`."""
        if self.matrix is not None:
            matrix = self.matrix.copy()
            matrix[0, -1] -= limit
            return Outcomes.affine(matrix, 0)

        def apply(samples: Floats, X: Floats) -> Floats:
            outcomes = self.apply(samples, X)
            return np.concatenate([outcomes[:1] - limit, outcomes[1:]])

        return replace(self, num_objectives=0, apply=apply)


def _mixed(weights: Floats, samples: Floats) -> Floats:
    """`weights @ samples` along the first axis. The other axes keep their order in memory."""
    if samples.flags.c_contiguous:
        return np.tensordot(weights, samples, 1)
    return np.tensordot(weights, samples.transpose(0, 3, 1, 2), 1).transpose(0, 2, 3, 1)
