"""Read a Monte Carlo function's objective and outcome constraints as `Outcomes`.

The outcomes of a sample are its objective values, and then one *slack* for each constraint: minus
the constraint's value, so that a feasible sample has no negative slack. If all are affine in the
sample, they are read as a matrix, which solvers can bound. Otherwise the caller's code is called.

With `m` outputs, `q` joint points, `S` samples and `n` candidates, our samples are `m x q x S x n`,
whereas BoTorch's are `S x n x q x m`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from botorch.acquisition import IdentityMCObjective
from torch import Tensor

from botorch_ilp.problem.acquisitions.outcomes import Outcomes
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.autograd import autograd_vjp
from botorch_ilp.reading.matching import known_class, unreadable_on_failure
from botorch_ilp.reading.samples import SampledCopy
from botorch_ilp.reading.tracing import SampleFunction, affine_matrix, writes_to_arguments

# The test samples are for at least this many candidates, to show up a function that mixes them.
_MIN_TEST_CANDIDATES = 2


class OutcomeReader:
    """Reads objectives and constraints by trying them on random samples.

    Attributes:
        test_samples: `S x n x q x m` samples with about the mean and the spread of the data.
        test_points: The `n x q x d` points that go with them.
    """

    def __init__(self, sampled: SampledCopy) -> None:
        self._sampled = sampled
        sampler = sampled.sampler
        posterior = sampler.posterior
        m = len(posterior)
        q = 1 + sampler.num_after
        # It takes more than `m` samples in all to find an affine map of `m` outputs.
        n = max(_MIN_TEST_CANDIDATES, 1 + m // sampled.num_samples)

        normals = np.random.default_rng(0).normal(size=(m, sampled.num_samples, n, q))
        samples = posterior.offsets + posterior.spreads * normals.transpose(1, 2, 3, 0)
        self.test_samples = sampled.private.tensor(samples).contiguous()
        candidates = sampled.private.tensor(sampled.probe).expand(n, -1)
        self.test_points = _joint_points(sampled, candidates)

    def read(self, objective: Any, constraints: Sequence[Any]) -> Outcomes:
        """The outcomes of BoTorch's `objective`, which may be `None`, and its `constraints`."""
        m = self.test_samples.shape[-1]
        if type(objective) is IdentityMCObjective:
            known_class(objective, [IdentityMCObjective], "objective")
            if m == 1 and not constraints and not self._sampled.has_nonlinear_transform:
                # The commonest case needs no tracing: a weight of 1 and an offset of 0.
                return Outcomes.affine(np.eye(1, 2), 1)

        functions = _named_functions(objective, constraints)
        if len(functions) > 1:
            self._require_no_writes(functions)
        matrices = {name: self._matrix(name, function) for name, function in functions.items()}
        nonaffine_names = [name for name, matrix in matrices.items() if matrix is None]
        if nonaffine_names:
            return self._read_by_calling(functions, len(constraints), nonaffine_names[0])

        blocks = [matrix for matrix in matrices.values() if matrix is not None]
        matrix = np.vstack([np.empty((0, m + 1)), *blocks])
        return Outcomes.affine(matrix, len(matrix) - len(constraints))

    def _require_no_writes(self, functions: dict[str, SampleFunction]) -> None:
        """BoTorch gives them all the same samples, so one that writes would affect the others."""
        for name, function in functions.items():
            with self._sampled.private.isolated():
                if writes_to_arguments(function, self.test_samples, self.test_points):
                    raise UnreadableError(f"{name}, which writes into what the others read")

    def _matrix(self, name: str, function: SampleFunction) -> Floats | None:
        """The function's `k x (m + 1)` weights and offsets, if it is affine in our samples."""
        if self._sampled.has_nonlinear_transform:
            return None
        with self._sampled.private.isolated(), unreadable_on_failure(name):
            return affine_matrix(function, self.test_samples, self.test_points)

    def _read_by_calling(
        self, functions: dict[str, SampleFunction], num_constraints: int, nonaffine_name: str
    ) -> Outcomes:
        sampled = self._sampled
        called = _CalledOutcomes(sampled, list(functions.values()))
        # One call, on the first candidate's samples in our layout, tells the number of outcomes.
        samples = self.test_samples.permute(3, 2, 0, 1)[..., :1].to("cpu", torch.float64).numpy()
        num_outcomes = len(called.apply(samples, sampled.probe))

        if sampled.has_nonlinear_transform:
            transform = sampled.function.model.outcome_transform
            unsupported_reason = f"the outcome transform {type(transform).__name__}"
        else:
            unsupported_reason = f"{nonaffine_name}, which is not known to be affine"
        return Outcomes(
            num_objectives=num_outcomes - num_constraints,
            apply=called.apply,
            vjp=called.vjp,
            matrix=None,
            unsupported_reason=unsupported_reason,
        )


@dataclass(frozen=True, eq=False)
class _CalledOutcomes:
    """Computes outcomes by calling the caller's code in torch.

    In each method, `samples` is `m x q x S x n`, and `X` is either `n x d` candidates or
    `n x q x d` whole batches.
    """

    sampled: SampledCopy
    functions: list[SampleFunction]

    def apply(self, samples: Floats, X: Floats) -> Floats:
        """The `k x q x S x n` samples of the `k` outcomes."""
        private = self.sampled.private
        with private.isolated():
            outcomes = self._forward(private.tensor(samples), private.tensor(X))
        return outcomes.to("cpu", torch.float64).contiguous().numpy()

    def vjp(self, samples: Floats, X: Floats, grad_outcomes: Floats) -> tuple[Floats, Floats]:
        """The gradients in `samples` and in `X`, given the `k x q x S x n` one in the outcomes."""
        private = self.sampled.private
        samples_leaf = private.tensor(samples).requires_grad_()
        X_leaf = private.tensor(X).requires_grad_()
        with private.isolated(), torch.enable_grad():
            # The caller's code gets clones, since it may write to its arguments.
            outcomes = self._forward(samples_leaf.clone(), X_leaf.clone())
            grad_samples, grad_X = autograd_vjp([outcomes], [grad_outcomes], samples_leaf, X_leaf)
        return grad_samples, grad_X

    def _forward(self, samples: Tensor, X: Tensor) -> Tensor:
        q = samples.shape[1]
        with unreadable_on_failure("an objective or an outcome transform"):
            botorch_samples = self.sampled.to_botorch_samples(samples)
            points = _joint_points(self.sampled, X)[:, :q]
            values = [function(botorch_samples.contiguous(), points) for function in self.functions]

        shape = botorch_samples.shape[:3]  # `S x n x q`
        if any(value.shape[:3] != shape or value.ndim > 4 for value in values):
            raise UnreadableError("an objective that does not keep the shape of the samples")
        outcomes = torch.cat([value.reshape(*shape, -1) for value in values], dim=-1)
        return outcomes.permute(3, 2, 0, 1)


def _named_functions(objective: Any, constraints: Sequence[Any]) -> dict[str, SampleFunction]:
    """The objective and each slack, under the names that messages give them."""
    functions: dict[str, SampleFunction] = {}
    if objective is not None:
        name = f"the objective {type(objective).__name__}"
        functions[name] = lambda samples, X: objective(samples, X=X)
    for index, constraint in enumerate(constraints):
        functions[f"`constraints[{index}]`"] = _slack_function(constraint)
    return functions


def _slack_function(constraint: Callable[[Tensor], Tensor]) -> SampleFunction:
    return lambda samples, X: -constraint(samples)


def _joint_points(sampled: SampledCopy, X: Tensor) -> Tensor:
    """`n x q x d`: each of the `n x d` candidates, and then the pending points sampled after it."""
    if X.ndim == 3:  # They are whole batches already.
        return X
    sampler = sampled.sampler
    pending = sampled.private.tensor(sampler.anchors[sampler.num_before :])
    return torch.cat([X[:, None], pending.expand(len(X), -1, -1)], dim=1)
