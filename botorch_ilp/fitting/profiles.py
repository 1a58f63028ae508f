"""Stationary kernels as functions of a weighted squared distance `q`.

Each function gives the kernel's values and its derivatives in `q` together, since they share their
slow steps. The formulas are those of Rasmussen and Williams (2006), section 4.2.
"""

from collections.abc import Callable

import numpy as np

from botorch_ilp.kernels import matern, matern_derivative
from botorch_ilp.problem.arrays import Floats

Profile = Callable[[Floats], tuple[Floats, Floats]]


def exponential(q: Floats) -> tuple[Floats, Floats]:
    values = np.exp(-q)
    return values, -values


def matern_one_half(q: Floats) -> tuple[Floats, Floats]:
    """The derivative is infinite at `q = 0`. No lengthscale changes that `q`, so 0 stands in."""
    r = np.sqrt(q)
    values = np.exp(-r)
    return values, np.divide(values, -2 * r, out=np.zeros_like(r), where=r > 0)


def matern_three_halves(q: Floats) -> tuple[Floats, Floats]:
    r = np.sqrt(q)
    decay = np.exp(-r)
    return (1 + r) * decay, decay / -2


def matern_five_halves(q: Floats) -> tuple[Floats, Floats]:
    r = np.sqrt(q)
    decay = np.exp(-r)
    first_terms = (1 + r) * decay
    return first_terms + q * decay * (1 / 3), first_terms * (-1 / 6)


def general_matern(q: Floats, nu: float) -> tuple[Floats, Floats]:
    return matern(q, nu), matern_derivative(q, nu)
