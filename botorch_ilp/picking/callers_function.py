"""The acquisition function of one call, and as much as we can read of it."""

from collections.abc import Callable
from typing import TypeVar

from botorch.exceptions import UnsupportedError

from botorch_ilp.arguments.request import Request
from botorch_ilp.arguments.search_space import Choices
from botorch_ilp.lazy import cached_property
from botorch_ilp.picking.ensemble import EnsembleEvaluator
from botorch_ilp.picking.evaluators import Evaluator, FormulaEvaluator, SampledEvaluator
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.families import read_acquisition
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.pending import holds_pending

Outcome = TypeVar("Outcome")


class CallersFunction:
    """`obstacle` names the part that could not be read, once one has been met."""

    def __init__(self, request: Request, probe: Floats) -> None:
        space, options = request.space, request.options
        self.solver, self.obstacle = options.solver, ""
        self.inspection = Inspection(
            request.acq_function,
            probe,
            space.dtype,
            space.device,
            request.max_batch_size,
            request.tolerance,
            None if isinstance(space.domain, Choices) else len(space.restrictions.pending),
        )

    def evaluator(self, pending: Floats) -> Evaluator:
        """Raises `UnreadableError` at the first obstacle. From then on it is `itself`."""
        if self.obstacle:
            return self.itself(pending)
        inspection = self.inspection
        reading = read_acquisition(inspection, pending) if len(pending) else self._plain_reading
        if self.solver == "highs" and not (
            isinstance(reading, Formula) and not reading.quantities.variances
        ):
            raise UnsupportedError(
                "The integer program for HiGHS takes the posterior mean only, not "
                f'{inspection.name}. Use `PosteriorMean`, or solve with solver="auto" or "bnb".'
            )
        if not isinstance(reading, Formula):
            parts = [SampledEvaluator(inspection, pending, member) for member in reading]
            return EnsembleEvaluator(parts) if inspection.members else parts[0]
        plain = reading if holds_pending(inspection.original) else self._plain_reading
        assert isinstance(plain, Formula)
        return FormulaEvaluator(inspection, pending, reading, plain)

    def itself(self, pending: Floats) -> Evaluator:
        return Evaluator(self.inspection, pending, self.obstacle)

    def attempt(self, work: Callable[[], Outcome]) -> Outcome:
        """Do `work`, and again without our reading if that fails and no solver was named."""
        try:
            return work()
        except UnreadableError as error:
            if self.solver != "auto":
                raise UnsupportedError(
                    f"The integer program cannot encode {error}. "
                    'With solver="auto", the optimiser enumerates or searches locally instead.'
                ) from None
            self.obstacle = str(error)
        return work()

    @cached_property
    def _plain_reading(self) -> Formula | list[Sampled]:
        return read_acquisition(self.inspection, self.inspection.probe[:0])
