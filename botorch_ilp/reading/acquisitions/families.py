"""Find the module that reads an acquisition function."""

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

Reading = Formula | Sampled
_FAMILIES = analytic, constrained, entropy, expected_hypervolume, hypervolume, improvement, optimism

_READERS: dict[type, Callable[[type, Inspection, Floats], Reading]] = {
    cls: family.read for family in _FAMILIES for cls in family.CLASSES
}


def is_known(acq_function: object) -> bool:
    """Whether it is of a class that we read, and takes single points."""
    return type(acq_function) in _READERS and type(acq_function) is not ScalarizedPosteriorMean


def has_reader(acq_function: object) -> bool:
    """Whether it behaves as one of the classes that we read."""
    try:
        known_class(acq_function, _READERS, "acquisition function")
    except UnreadableError:
        return False
    return True


def read_acquisition(inspection: Inspection, pending: Floats) -> Formula | list[Sampled]:
    """The function, with `pending` added. Raises `UnreadableError` if any part is unknown.

    A Monte Carlo function has one reading for each member of an ensemble.
    """
    cls = known_class(inspection.original, _READERS, "acquisition function")
    if inspection.is_borrowed:
        raise UnreadableError(
            f"{inspection.name} with a callable that looks at the function itself"
        )
    with unreadable_on_failure(cls.__name__):
        readings = [_READERS[cls](cls, own, pending) for own in inspection.members or [inspection]]
    if formulas := [reading for reading in readings if isinstance(reading, Formula)]:
        return averaged(formulas) if inspection.members else formulas[0]
    return [reading for reading in readings if isinstance(reading, Sampled)]
