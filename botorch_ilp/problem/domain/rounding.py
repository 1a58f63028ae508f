"""How much rounding is allowed for in the numbers that a caller wrote, and in sums of them."""

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Bools, Floats

# The relative uncertainty of a value that may have been rounded to float32.
FLOAT32_UNCERTAINTY = 2 * float(np.finfo(np.float32).eps)
# The relative uncertainty of any other value that is not exact.
_FLOAT64_UNCERTAINTY = 1e-12
# Whole multiples of one over this are taken to be exactly what their author meant.
_EXACT_DENOMINATOR = 16
# The rounding in a sum, as a fraction of the sum of its terms' absolute values.
SUM_ROUNDING = 4 * EPSILON


def uncertainty(values: Floats) -> Floats:
    """How far each value may lie from the number that its author meant.

    Whole numbers and sixteenths are exact. Any other value that fits in a float32 is taken to
    have been rounded to one, since `torch.tensor([0.1])` does that silently.
    """
    with np.errstate(over="ignore"):
        fits_float32 = values.astype(np.float32) == values
        scaled = _EXACT_DENOMINATOR * values
        is_exact = scaled == np.rint(scaled)
    relative = np.where(fits_float32, FLOAT32_UNCERTAINTY, _FLOAT64_UNCERTAINTY)
    return np.where(is_exact, 0.0, relative * np.abs(values))


def same_value(first: Floats, second: Floats) -> Bools:
    """Whether values are equal up to their `uncertainty`, element by element, with broadcasting."""
    return np.abs(first - second) <= np.maximum(uncertainty(first), uncertainty(second))
