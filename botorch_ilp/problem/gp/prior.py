"""A GP's prior, over the inputs that its kernel sees.

A `vjp` is a vector-Jacobian product: it takes a score's gradient in a function's results, and gives
the score's gradient in that function's input.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.distances import distances_within, distances_within_vjp
from botorch_ilp.problem.gp.kernel import PlacedTerm, decay


class PriorValues(NamedTuple):
    """The prior at `n` inputs.

    Attributes:
        mean: `n`.
        variance: `n`.
        cross: `n x K`, the covariances with some centres.
        vjp: From the gradients in those three to the `n x d` gradient in the inputs.
    """

    mean: Floats
    variance: Floats
    cross: Floats
    vjp: Callable[[Floats, Floats, Floats], Floats] | None = None


class Prior(Protocol):
    def beside(self, centres: Floats) -> Callable[[Floats], PriorValues]:
        """A function that gives the prior at any inputs, with their covariances to `centres`."""

    def within(self, sets: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The `n x q x q` covariances within `n x q x d` sets of inputs, and their `vjp`."""


@dataclass(frozen=True, eq=False)
class KernelPrior:
    """A prior whose structure is known, so that it can be tabulated on a grid.

    Attributes:
        terms: The terms of the kernel.
        trend: The slope of the mean in each column.
        constants: The mean at the origin: one value, or one for each task.
        task_column: The column that holds the task, if there are several.
    """

    terms: Sequence[PlacedTerm]
    trend: Floats
    constants: Floats
    task_column: int | None = None

    def constant(self, X: Floats) -> Floats:
        if self.task_column is None:
            return self.constants
        return self.constants[X[:, self.task_column].astype(np.intp)]

    def beside(self, centres: Floats) -> Callable[[Floats], PriorValues]:
        distances = [term.distances_to(centres) for term in self.terms]

        def at(X: Floats) -> PriorValues:
            terms = [
                _TermValues(term, to_centres(X), term.pair_factors(X, centres))
                for term, to_centres in zip(self.terms, distances, strict=True)
            ]

            def vjp(grad_mean: Floats, grad_variance: Floats, grad_cross: Floats) -> Floats:
                grad_x = np.outer(grad_mean, self.trend)
                for values, to_centres in zip(terms, distances, strict=True):
                    grad_x += to_centres.vjp(X, grad_cross * values.derivatives())
                    term = values.term
                    if term.fidelities:
                        grad_x += term.fidelity_vjp(X, centres, grad_cross * values.unfactored())
                    if term.fidelities or not term.is_stationary:
                        grad_x += grad_variance[:, None] * term.diagonal_gradients(X)
                return grad_x

            mean = self.constant(X) + X @ self.trend
            variance = sum((term.diagonal(X) for term in self.terms), np.zeros(len(X)))
            return PriorValues(mean, variance, _total(terms), vjp)

        return at

    def within(self, sets: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        terms = [
            _TermValues(term, distances_within(term.weights, sets), term.pair_factors(sets, sets))
            for term in self.terms
        ]

        def vjp(grad_covariance: Floats) -> Floats:
            grad_sets = np.zeros(sets.shape)
            for values in terms:
                grad_q = grad_covariance * values.derivatives()
                grad_sets += distances_within_vjp(values.term.weights, sets, grad_q)
                if values.term.fidelities:  # Each point is on both sides of the factors.
                    both_sides = grad_covariance + grad_covariance.swapaxes(1, 2)
                    grad_sets += values.term.fidelity_vjp(
                        sets, sets, both_sides * values.unfactored()
                    )
            return grad_sets

        return _total(terms), vjp


class _TermValues:
    """One term of the kernel, at an array of its distances `q`."""

    def __init__(self, term: PlacedTerm, q: Floats, pair_factors: Floats | float) -> None:
        self.term = term
        self._q = q
        self._factors = term.scale * pair_factors
        self.kernel = self._factors * term.profile(q)

    def unfactored(self) -> Floats:
        """`kernel`, without the factors of tasks and fidelities."""
        return self.term.scale * self.term.profile(self._q)

    def derivatives(self) -> Floats:
        """Those of `kernel` in `q`."""
        if self.term.profile is decay:
            return -self.kernel
        return self._factors * self.term.profile_derivative(self._q)


def _total(terms: Sequence[_TermValues]) -> Floats:
    return sum((values.kernel for values in terms[1:]), terms[0].kernel)
