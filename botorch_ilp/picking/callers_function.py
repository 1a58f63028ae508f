"""The acquisition function of one call, and as much as we can read of it."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch
from botorch.acquisition.analytic import AnalyticAcquisitionFunction
from botorch.exceptions import UnsupportedError

from botorch_ilp.arguments.request import Request
from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.predictions import moments_at
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.families import Reading, read_acquisition
from botorch_ilp.reading.check import check_values
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.solvers.settings import clock_stopped

Outcome = TypeVar("Outcome")

# A ceiling is raised by this share, for the rounding in BoTorch's own samples.
_SLACK = {torch.float64: 1e-4, torch.float32: 5e-2}
# This near to where BoTorch adds jitter, rounding can exceed that share.
_UNSURE_MARGIN = {torch.float64: 300, torch.float32: 30}


class CallersFunction:
    """`obstacle` names the part that could not be read, once one has been met."""

    def __init__(self, request: Request, probe: Floats) -> None:
        space, options = request.space, request.options
        self.solver, self.obstacle = options.solver, ""
        self.is_analytic = isinstance(request.acq_function, AnalyticAcquisitionFunction)
        self.inspection = Inspection(
            request.acq_function,
            probe,
            space.dtype,
            space.device,
            request.max_batch_size,
            options.tolerance,
        )
        self._no_points = probe[:0]

    def read(self, pending: Floats) -> Reading:
        reading = (
            self._plain_reading if not len(pending) else read_acquisition(self.inspection, pending)
        )
        if self.solver == "highs" and (
            isinstance(reading, Sampled) or reading.quantities.variances
        ):
            raise UnsupportedError(
                "The integer program for HiGHS takes the posterior mean only, not "
                f"{type(self.inspection.original).__name__}. Use `PosteriorMean`, or solve with "
                'solver="auto" or "bnb".'
            )
        return reading

    def attempt(self, read: Callable[[], Outcome], unread: Callable[[], Outcome]) -> Outcome:
        """Call `read`, or `unread` if some part is unreadable and no solver was named."""
        if not self.obstacle:
            try:
                return read()
            except UnreadableError as error:
                self.obstacle = str(error)
        if self.solver != "auto":
            raise UnsupportedError(
                f"The integer program cannot encode {self.obstacle}. "
                'With solver="auto", the optimiser enumerates or searches locally instead.'
            )
        return unread()

    def values(self, pending: Floats) -> Callable[[Floats], Floats]:
        """The function itself."""
        return self.inspection.with_pending(pending).quiet_values

    def checked_value(self, formula: Formula, pending: Floats, X: Floats, moments: Floats) -> float:
        """The value at `X[0]`, once the function itself has agreed with our `moments` at `X`."""
        if not self.is_analytic:
            values = self.values(pending)(X)
            check_values(formula, moments, values, torch.finfo(self.inspection.dtype).eps)
            return float(values[0])
        values, plain = self.inspection.precise.quiet_values(X), self._plain_reading
        assert isinstance(plain, Formula)
        if not len(formula.quantities.anchors):
            check_values(formula, moments, values, EPSILON)
            return float(values[0])
        # BoTorch's analytic functions know no pending points, so the value is ours.
        check_values(plain, moments_at(plain.quantities, X), values, EPSILON)
        return formula.value(float(formula.scores(moments[:1])[0]))

    def ceilings(self, function: Sampled, X: Floats, moments: Floats) -> Floats:
        """At least the values at `X`. They are infinite where only the function itself can tell."""
        ceilings = self.estimates(function, X, moments)
        margin = _UNSURE_MARGIN[self.inspection.dtype]
        ceilings[function.sampler.is_unsure(moments, margin)] = np.inf
        return ceilings

    def estimates(self, function: Sampled, X: Floats, moments: Floats) -> Floats:
        with clock_stopped():
            from botorch_ilp.solvers.pool.ceilings import ceilings_at  # Numba is slow to import.
        return ceilings_at(function, moments, X, self.slack)

    @property
    def slack(self) -> float:
        return _SLACK[self.inspection.dtype]

    @cached_property
    def _plain_reading(self) -> Reading:
        return read_acquisition(self.inspection, self._no_points)
