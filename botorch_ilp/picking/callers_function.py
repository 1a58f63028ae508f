"""The acquisition function of one call, and as much as we can read of it."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import torch
from botorch.exceptions import UnsupportedError
from numpy.linalg import LinAlgError

from botorch_ilp.arguments.request import Request
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.analytic import Reading, read_acquisition
from botorch_ilp.reading.counterparts import analytic_counterpart
from botorch_ilp.reading.private_copy import PrivateCopy

Outcome = TypeVar("Outcome")


class CallersFunction:
    """`obstacle` names the part that could not be read, once one has been met."""

    def __init__(
        self, request: Request, solver: str, tolerance: float, max_batch_size: int
    ) -> None:
        self.request, self.solver = request, solver
        self.tolerance, self.max_batch_size = tolerance, max_batch_size
        self.obstacle: str | None = None

    @cached_property
    def sandbox(self) -> PrivateCopy:
        return self.request.sandbox(self.request.dtype, self.max_batch_size)

    @cached_property
    def precise_sandbox(self) -> PrivateCopy:
        if self.request.dtype == torch.float64:
            return self.sandbox
        return self.request.sandbox(torch.float64, self.max_batch_size)

    @cached_property
    def reading(self) -> Reading:
        reading = read_acquisition(self.precise_sandbox.acq_function, self.tolerance)
        if self.solver == "highs" and reading.acquisition.needs_variance:
            raise UnsupportedError(
                "The integer program for HiGHS takes the posterior mean only, not "
                f"{type(self.request.acq_function).__name__}. Use `PosteriorMean`, or solve with "
                'solver="auto" or "bnb".'
            )
        return reading

    @cached_property
    def counterpart(self) -> tuple[str, Reading] | None:
        """The name and reading of an analytic function that would be proved in its place."""
        sandbox = self.precise_sandbox
        try:
            with sandbox.isolated():
                analytic = analytic_counterpart(sandbox.acq_function)
            if analytic is not None:
                return type(analytic).__name__, read_acquisition(analytic, self.tolerance)
        except UnreadableError as error:
            self.obstacle = f"{self.obstacle}, nor {error}"
        return None

    def attempt(self, read: Callable[[], Outcome], unread: Callable[[], Outcome]) -> Outcome:
        """Call `read`, or `unread` if some part is unreadable and no solver was named."""
        if self.obstacle is None:
            try:
                return read()
            except UnreadableError as error:
                self.obstacle = str(error)
            except LinAlgError:
                self.obstacle = "a model whose kernel matrix is not positive definite"
        if self.solver != "auto":
            raise UnsupportedError(
                f"The integer program cannot encode {self.obstacle}. "
                'With solver="auto", the optimiser enumerates or searches locally instead.'
            )
        return unread()
