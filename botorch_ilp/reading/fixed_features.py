"""See through `FixedFeatureAcquisitionFunction`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from botorch.acquisition import AcquisitionFunction, FixedFeatureAcquisitionFunction

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import known_class, to_numpy


@dataclass(frozen=True, eq=False)
class Embedding:
    """The caller's columns are the `free` ones of the model's. `template` holds the others."""

    template: Floats
    free: Ints

    def widen(self, X: Floats) -> Floats:
        if len(self.free) == len(self.template):
            return X
        wide = np.tile(self.template, (len(X), 1))
        wide[:, self.free] = X
        return wide

    def pad(self, coefficients: Floats) -> Floats:
        """Like `widen`, with zeros in the other columns."""
        return Embedding(np.zeros(len(self.template)), self.free).widen(coefficients)

    def widen_columns(self, columns: list[Floats]) -> list[Floats]:
        given = dict(zip(self.free.tolist(), columns, strict=True))
        return [given.get(i, self.template[[i]]) for i in range(len(self.template))]


def unwrap(acq_function: Any) -> tuple[AcquisitionFunction, Embedding | None]:
    """The function inside any wrappers, and where the caller's columns go in its input."""
    try:
        known_class(acq_function, [FixedFeatureAcquisitionFunction], "acquisition function")
    except UnreadableError:
        return acq_function, None
    values = to_numpy(acq_function.values)
    if values.size != values.shape[-1]:
        return acq_function, None
    source, num_free = np.array(acq_function._selector), acq_function.d - values.size
    template = np.append(np.zeros(num_free), values)[source]
    free = np.flatnonzero(source < num_free)
    inner, embedding = unwrap(acq_function.acq_func)
    if embedding is not None:
        template, free = embedding.widen(template[None])[0], embedding.free[free]
    return inner, Embedding(template, free)
