"""A GP's prior, over the inputs that its kernel sees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.kernel import PlacedTerm, decay


class PriorValues(NamedTuple):
    """At `n` inputs. `vjp` takes a score's slopes in the other three to its gradient."""

    mean: Floats
    variance: Floats
    cross: Floats  # the covariances with some centres
    vjp: Callable[[Floats, Floats, Floats], Floats] | None = None


class Prior(Protocol):
    def beside(self, centres: Floats) -> Callable[[Floats], PriorValues]: ...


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
            qs = [own(X) for own in distances]
            factors = [term.scale * term.task_factors(X, centres) for term in self.terms]
            kernels = [f * t.profile(q) for f, t, q in zip(factors, self.terms, qs, strict=True)]

            def vjp(in_mean: Floats, in_variance: Floats, in_cross: Floats) -> Floats:
                gradients = np.outer(in_mean, self.trend)
                for i, term in enumerate(self.terms):
                    is_decay = term.profile is decay
                    slopes = -kernels[i] if is_decay else factors[i] * term.slopes(qs[i])
                    gradients += distances[i].vjp(X, in_cross * slopes)
                    if not term.is_stationary:
                        gradients += in_variance[:, None] * term.diagonal_gradients(X)
                return gradients

            variance = sum((term.diagonal(X) for term in self.terms), np.zeros(len(X)))
            mean = self.constant(X) + X @ self.trend
            return PriorValues(mean, variance, sum(kernels[1:], kernels[0]), vjp)

        return at
