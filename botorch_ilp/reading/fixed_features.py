"""Unwrap `FixedFeatureAcquisitionFunction`, so that the function inside it can be read.

The wrapper takes points of `d_free` columns, and fills in fixed values to make the `d` columns of
the inner function. We optimise the inner function instead, with those columns held at their values.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from botorch.acquisition import AcquisitionFunction, FixedFeatureAcquisitionFunction

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import known_class, to_numpy


@dataclass(frozen=True, eq=False)
class Embedding:
    """Places the caller's `d_free` columns among the inner function's `d`.

    Attributes:
        template: `d` values: those of the fixed columns, and placeholders in the free ones.
        free: `d_free` increasing indices: where each of the caller's columns goes.
    """

    template: Floats
    free: Ints

    def widen(self, X: Floats) -> Floats:
        """`n x d_free` points as `n x d`, with the fixed values filled in."""
        if len(self.free) == len(self.template):
            return X
        full_points = np.tile(self.template, (len(X), 1))
        full_points[:, self.free] = X
        return full_points

    def pad(self, coefficients: Floats) -> Floats:
        """`n x d_free` coefficients as `n x d`, with zeros in the fixed columns."""
        return Embedding(np.zeros(len(self.template)), self.free).widen(coefficients)

    def widen_columns(self, columns: list[Floats]) -> list[Floats]:
        """The values that each of the `d` columns may take, given those of each free column."""
        free_columns = dict(zip(self.free.tolist(), columns, strict=True))
        return [free_columns.get(i, self.template[[i]]) for i in range(len(self.template))]


def unwrap(acq_function: Any) -> tuple[AcquisitionFunction, Embedding | None]:
    """The function inside any nested wrappers, and the embedding of the caller's columns in its.

    Any other function is returned as it is, with `None`. So is a wrapper that overrides a method,
    or that has a batch of fixed values.
    """
    try:
        known_class(acq_function, [FixedFeatureAcquisitionFunction], "acquisition function")
    except UnreadableError:
        return acq_function, None
    fixed_values = to_numpy(acq_function.values)
    if fixed_values.size != fixed_values.shape[-1]:
        return acq_function, None

    # The wrapper appends the fixed values to a point, and then reorders the columns by `_selector`.
    selector = np.array(acq_function._selector)
    num_free = acq_function.d - fixed_values.size
    template = np.append(np.zeros(num_free), fixed_values)[selector]
    free = np.flatnonzero(selector < num_free)

    inner_function, inner_embedding = unwrap(acq_function.acq_func)
    if inner_embedding is not None:
        template = inner_embedding.widen(template[None])[0]
        free = inner_embedding.free[free]
    return inner_function, Embedding(template, free)
