"""The benchmark problems of the ILP-BO paper, over {0,1}^dim.

All four are minimised, as in the paper; pass ``negate=True`` to maximise them.
The paper's fifth problem is BoTorch's own ``Labs``.
"""

import torch
from botorch.test_functions.synthetic import SyntheticTestFunction
from torch import Tensor

from botorch_ilp.arguments.values import whole_number

__all__ = ["Ising", "MaxCut", "NumberPartitioning", "Sphere"]


class _BinaryTestFunction(SyntheticTestFunction):
    _check_grad_at_opt = False

    def __init__(self, dim: int, noise_std: float | None, negate: bool) -> None:
        self.dim = dim = whole_number("dim", dim, 1)
        self.discrete_inds = list(range(dim))
        super().__init__(noise_std=noise_std, negate=negate, bounds=[(0.0, 1.0)] * dim)


def _spins(X: Tensor, like: Tensor) -> Tensor:
    return 1 - 2 * X.to(like.dtype)


def _generator(seed: int) -> torch.Generator:
    return torch.Generator().manual_seed(whole_number("seed", seed, -(2**63)))


class Sphere(_BinaryTestFunction):
    """The number of bits that are set. The minimum is 0, at the origin."""

    _optimal_value = 0.0

    def __init__(self, dim: int = 20, noise_std: float | None = None, negate: bool = False) -> None:
        self._optimizers = [(0.0,) * whole_number("dim", dim, 1)]
        super().__init__(dim, noise_std, negate)

    def _evaluate_true(self, X: Tensor) -> Tensor:
        return X.square().sum(dim=-1)


class MaxCut(_BinaryTestFunction):
    """Minus the weight of a cut through a random graph.

    Each edge exists with probability 1/2 and weighs U(1, 5). ``seed`` picks the graph.
    """

    weights: Tensor

    def __init__(
        self, dim: int = 20, noise_std: float | None = None, negate: bool = False, seed: int = 0
    ) -> None:
        super().__init__(dim, noise_std, negate)
        present, size = torch.rand(
            2, self.dim, self.dim, generator=_generator(seed), dtype=torch.double
        )
        self.register_buffer("weights", ((present < 0.5) * (1 + 4 * size)).triu(diagonal=1))

    def _evaluate_true(self, X: Tensor) -> Tensor:
        spins = _spins(X, self.weights)
        return (((spins @ self.weights) * spins).sum(dim=-1) - self.weights.sum()) / 2


class NumberPartitioning(_BinaryTestFunction):
    """The squared difference between the sums of two sets of numbers.

    The numbers are integers from 1 to 100, picked by ``seed``.
    """

    numbers: Tensor

    def __init__(
        self, dim: int = 20, noise_std: float | None = None, negate: bool = False, seed: int = 0
    ) -> None:
        super().__init__(dim, noise_std, negate)
        numbers = torch.randint(1, 101, (self.dim,), generator=_generator(seed))
        self.register_buffer("numbers", numbers.double())
        differences = {0}
        for number in numbers.tolist():
            differences = {abs(gap + sign * number) for gap in differences for sign in (1, -1)}
        self._optimal_value = float(min(differences) ** 2)

    def _evaluate_true(self, X: Tensor) -> Tensor:
        return (_spins(X, self.numbers) @ self.numbers).square()


class Ising(_BinaryTestFunction):
    """The energy of fully connected spins. ``seed`` picks the N(0, 1) couplings."""

    couplings: Tensor

    def __init__(
        self, dim: int = 20, noise_std: float | None = None, negate: bool = False, seed: int = 0
    ) -> None:
        super().__init__(dim, noise_std, negate)
        couplings = torch.randn(self.dim, self.dim, generator=_generator(seed), dtype=torch.double)
        self.register_buffer("couplings", couplings.triu(diagonal=1))

    def _evaluate_true(self, X: Tensor) -> Tensor:
        spins = _spins(X, self.couplings)
        return ((spins @ self.couplings) * spins).sum(dim=-1)
