"""Read an acquisition function, by finding the module for its family.

The result is a `Formula` for a function with a closed form, and a `Sampled` for a Monte Carlo one.
To add a family, write a module with `CLASSES` and `read`, and list it in `_FAMILIES`.
"""

from collections.abc import Callable

from botorch.acquisition.analytic import ScalarizedPosteriorMean

from botorch_ilp.problem.acquisitions.ensemble import averaged
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions import (
    analytic,
    constrained,
    entropy,
    expected_hypervolume,
    hypervolume,
    improvement,
    optimism,
)
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import known_class, unreadable_on_failure

# Takes the class that the function behaves as, its inspection, and `p x d` further pending points.
Reader = Callable[[type, Inspection, Floats], Formula | Sampled]

_FAMILIES = (
    analytic,
    constrained,
    entropy,
    expected_hypervolume,
    hypervolume,
    improvement,
    optimism,
)
_READERS: dict[type, Reader] = {cls: family.read for family in _FAMILIES for cls in family.CLASSES}


def is_known(acq_function: object) -> bool:
    """Whether its class is exactly one that we read, and is sure to take single points.

    `ScalarizedPosteriorMean` is not: it takes as many points as it has weights.
    """
    cls = type(acq_function)
    return cls in _READERS and cls is not ScalarizedPosteriorMean


def has_reader(acq_function: object) -> bool:
    """Whether it inherits from a class that we read, and overrides none of its methods."""
    try:
        known_class(acq_function, _READERS, "acquisition function")
    except UnreadableError:
        return False
    return True


def read_acquisition(inspection: Inspection, pending: Floats) -> Formula | list[Sampled]:
    """Read the inspected function, with the `p x d` points `pending` added to any that it holds.

    Returns:
        For a closed form, one formula, which averages over the members if the model is an ensemble.
        For a Monte Carlo function, a list with one item for each member, or with a single item.

    Raises:
        UnreadableError: If any part of the function or of its model is unknown.
    """
    cls = known_class(inspection.original, _READERS, "acquisition function")
    if inspection.is_borrowed:
        # A function of a known class is borrowed only if it refers to itself.
        raise UnreadableError(
            f"{inspection.name} with a callable that looks at the function itself"
        )
    read = _READERS[cls]
    with unreadable_on_failure(cls.__name__):
        members = inspection.members or [inspection]
        readings = [read(cls, member, pending) for member in members]

    formulas = [reading for reading in readings if isinstance(reading, Formula)]
    if formulas:
        return averaged(formulas) if inspection.members else formulas[0]
    return [reading for reading in readings if isinstance(reading, Sampled)]
