"""Hamming margins that shrink from exploration to exploitation.

A *margin* is the least number of columns in which a new point must differ from every observed one.
The numbers of the equations are those of the ILP-BO paper.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

from botorch_ilp.arguments.values import finite_numbers, whole_number
from botorch_ilp.errors import InvalidArgumentError

# Added before a margin is rounded down, so that a floating-point error cannot cost a whole column.
_ROUNDING_TOLERANCE = 1e-9


def margin_upper_bound(n_observed: int, d: int) -> float:
    """About the largest margin that `n_observed` points leave room for in `d` bits (Eq. 17).

    The Hamming distance to a random point is nearly normal, with mean `d / 2` and variance `d / 4`.
    This is its `1 / n_observed` quantile: the radius at which a ball holds that share of the space.
    """
    n_observed = whole_number("n_observed", n_observed, 1)
    d = whole_number("d", d, 1)
    if n_observed == 1:
        return float(d)
    quantile = d / 2 + math.sqrt(d) / 2 * NormalDist().inv_cdf(1 / n_observed)
    return max(min(quantile, float(d)), 0.0)


class MarginSchedule:
    """The margin `1 + (initial - 1) * decay ** (step - 1)` of Eqs. 18 to 20.

    It is capped by `margin_upper_bound` and rounded down, to at least 1. Rounding up would never
    reach 1, and so never visit the neighbours of the best point.

    Args:
        d: The number of columns.
        initial: The first margin. The default is `d // 4`, and at least 1.
        decay: One rate for the single-scale schedule, or several that take turns.
    """

    def __init__(
        self,
        d: int,
        initial: int | None = None,
        decay: float | Sequence[float] = (0.97, 0.95, 0.90),
    ) -> None:
        self.d = whole_number("d", d, 1)
        if initial is None:
            self.initial = max(self.d // 4, 1)
        else:
            self.initial = whole_number("initial", initial, 1)
        rates = finite_numbers("decay", decay).ravel()
        if not len(rates) or ((rates <= 0) | (rates > 1)).any():
            raise InvalidArgumentError(
                f"`decay` must be one or more rates above 0 and at most 1, got {decay!r}."
            )
        self.decay: tuple[float, ...] = tuple(rates.tolist())

    def __repr__(self) -> str:
        return f"MarginSchedule(d={self.d}, initial={self.initial}, decay={self.decay})"

    def __call__(self, step: int, n_observed: int) -> int:
        """The margin at `step`, counted from 1."""
        elapsed = whole_number("step", step, 1) - 1
        rate = self.decay[elapsed % len(self.decay)]
        decayed = 1 + (self.initial - 1) * rate**elapsed
        capped = min(decayed, margin_upper_bound(n_observed, self.d))
        return max(math.floor(capped + _ROUNDING_TOLERANCE), 1)
