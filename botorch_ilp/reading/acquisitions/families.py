"""Find the module that reads an acquisition function."""

from collections.abc import Callable

from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.reading.acquisitions import (
    analytic,
    constrained,
    hypervolume,
    improvement,
    optimism,
)
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import known_class, unreadable_on_failure

Reading = Formula | Sampled

_READERS: dict[type, Callable[[type, Inspection, Floats], Reading]] = {
    cls: family.read
    for family in (analytic, constrained, hypervolume, improvement, optimism)
    for cls in family.CLASSES
}


def read_acquisition(inspection: Inspection, pending: Floats) -> Reading:
    """The function, with `pending` added. Raises `UnreadableError` if any part is unknown."""
    cls = known_class(inspection.original, _READERS, "acquisition function")
    with unreadable_on_failure(cls.__name__):
        return _READERS[cls](cls, inspection, pending)
