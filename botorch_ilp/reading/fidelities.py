"""Read the factors of BoTorch's fidelity kernels, as functions of two fidelities `s` and `t`.

Each function takes two `... x k` arrays that broadcast against each other, and gives `...`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from botorch.models.kernels import DownsamplingKernel, ExponentialDecayKernel

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.reading.matching import to_numpy

Factor = Callable[[Floats, Floats], Floats]


def read_downsampling(kernel: Any) -> Factor:
    offset = kernel.offset.item()
    exponent = 1 + kernel.power.item()

    def factor(s: Floats, t: Floats) -> Floats:
        with np.errstate(invalid="ignore"):  # Above 1 it is NaN, as in BoTorch.
            return offset + ((1 - s) ** exponent * (1 - t) ** exponent).sum(axis=-1)

    return factor


def read_exponential_decay(kernel: Any) -> Factor:
    offset = kernel.offset.item()
    power = kernel.power.item()
    lengthscales = to_numpy(kernel.lengthscale).ravel()
    return lambda s, t: offset + (1 + np.linalg.norm((s + t) / lengthscales, axis=-1)) ** -power


def read_truncated_bias(kernel: Any) -> Factor:
    """The factor on the biased part of a `LinearTruncatedFidelityKernel`, of one or two columns."""
    power = kernel.power.item()

    def factor(s: Floats, t: Floats) -> Floats:
        s = s.clip(0, 1)
        t = t.clip(0, 1)
        shortfalls = (1 - s) * (1 - t)
        products = s * t
        total = (shortfalls * (1 + products) ** power).sum(axis=-1)
        if shortfalls.shape[-1] == 2:
            total += shortfalls.prod(axis=-1) * (1 + products.sum(axis=-1)) ** power
        return total

    return factor


# The kernels that are nothing but a factor.
FACTOR_READERS: dict[type, Callable[[Any], Factor]] = {
    DownsamplingKernel: read_downsampling,
    ExponentialDecayKernel: read_exponential_decay,
}
