"""A GP's prior, over the inputs that its kernel sees."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.kernel import PlacedTerm


class Prior(Protocol):
    def at(self, X: Floats, centres: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean and variance of each row of `X`, and its covariance with each centre."""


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

    def at(self, X: Floats, centres: Floats) -> tuple[Floats, Floats, Floats]:
        first, *others = self.terms
        return (
            self.constant(X) + X @ self.trend,
            sum((term.diagonal(X) for term in others), first.diagonal(X)),
            sum((term.between(X, centres) for term in others), first.between(X, centres)),
        )
