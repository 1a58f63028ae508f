"""Read objectives and outcome constraints: as a matrix where they are affine, or else by calls."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from botorch.acquisition import IdentityMCObjective
from torch import Tensor

from botorch_ilp.problem.acquisitions.sampled import Outcomes
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.autograd import autograd_vjp
from botorch_ilp.reading.matching import known_class, unreadable_on_failure
from botorch_ilp.reading.samples import SampledCopy
from botorch_ilp.reading.tracing import affine_matrix, writes_to_arguments

Part = Callable[[Tensor, Tensor], Tensor]

_PROBES = 2


class OutcomeReader:
    """`samples` and `points` are random ones, of the shape that the function passes on."""

    def __init__(self, copy: SampledCopy) -> None:
        self.copy, sampler = copy, copy.sampler
        self.after = sampler.anchors[sampler.num_before :]
        channels = len(sampler.posterior)
        probes = max(_PROBES, 1 + channels // copy.num_samples)
        shape = channels, copy.num_samples, probes, 1 + sampler.num_after
        noise = np.random.default_rng(0).normal(size=shape).transpose(1, 2, 3, 0)
        posterior = sampler.posterior
        self.samples = copy.private.tensor(
            posterior.offsets + posterior.spreads * noise
        ).contiguous()
        self.points = self._joint_points(copy.private.tensor(copy.probe).expand(probes, -1))

    def read(self, objective: Any, constraints: Sequence[Any]) -> Outcomes:
        parts: dict[str, Part] = {}
        if objective is not None:
            parts[f"the objective {type(objective).__name__}"] = lambda y, X: objective(y, X=X)
        for i, constraint in enumerate(constraints):
            parts[f"`constraints[{i}]`"] = lambda y, X, c=constraint: -c(y)  # type: ignore[misc]
        if type(objective) is IdentityMCObjective and self._is_plain(objective, constraints):
            return Outcomes.affine(np.eye(1, 2), 1)
        if len(parts) > 1:
            for name, part in parts.items():
                with self.copy.private.isolated():
                    if writes_to_arguments(part, self.samples, self.points):
                        raise UnreadableError(f"{name}, which writes into what the others read")
        matrices = {name: self._matrix(name, part) for name, part in parts.items()}
        known = [matrix for matrix in matrices.values() if matrix is not None]
        if len(known) == len(parts):
            matrix = np.vstack([np.empty((0, self.samples.shape[-1] + 1)), *known])
            return Outcomes.affine(matrix, len(matrix) - len(constraints))
        private = self.copy.private

        def run(samples: Tensor, X: Tensor) -> Tensor:
            with unreadable_on_failure("an objective or an outcome transform"):
                tensor, points = self.copy.as_objectives_take(samples), self._joint_points(X)
                points = points[:, : samples.shape[1]]
                values = [part(tensor.contiguous(), points) for part in parts.values()]
            if any(value.shape[:3] != tensor.shape[:3] or value.ndim > 4 for value in values):
                raise UnreadableError("an objective that does not keep the shape of the samples")
            joined = torch.cat([value.reshape(*tensor.shape[:3], -1) for value in values], dim=-1)
            return joined.permute(3, 2, 0, 1)

        def apply(samples: Floats, X: Floats) -> Floats:
            with private.isolated():
                outcomes = run(private.tensor(samples), private.tensor(X))
            return outcomes.to("cpu", torch.float64).contiguous().numpy()

        def vjp(samples: Floats, X: Floats, slopes: Floats) -> tuple[Floats, Floats]:
            leaves = [private.tensor(own).requires_grad_() for own in (samples, X)]
            with private.isolated(), torch.enable_grad():
                in_samples, in_points = autograd_vjp(
                    [run(*(x.clone() for x in leaves))], [slopes], *leaves
                )
            return in_samples, in_points

        example = self.samples.permute(3, 2, 0, 1)[..., :1].to("cpu", torch.float64).numpy()
        count = len(apply(example, self.copy.probe)) - len(constraints)
        culprit = next(name for name, matrix in matrices.items() if matrix is None)
        unsupported_reason = f"{culprit}, which is not known to be affine"
        if self.copy.is_warped:
            unsupported_reason = (
                f"the outcome transform {type(self.copy.function.model.outcome_transform).__name__}"
            )
        return Outcomes(count, apply, vjp, None, unsupported_reason)

    def _matrix(self, name: str, part: Part) -> Floats | None:
        if self.copy.is_warped:
            return None
        with self.copy.private.isolated(), unreadable_on_failure(name):
            return affine_matrix(part, self.samples, self.points)

    def _is_plain(self, objective: Any, constraints: Sequence[Any]) -> bool:
        """The commonest case needs no tracing."""
        known_class(objective, [IdentityMCObjective], "objective")
        return self.samples.shape[-1] == 1 and not (constraints or self.copy.is_warped)

    def _joint_points(self, X: Tensor) -> Tensor:
        if X.ndim == 3:  # They are whole batches already.
            return X
        after = self.copy.private.tensor(self.after).expand(len(X), -1, -1)
        return torch.cat([X[:, None], after], dim=1)
