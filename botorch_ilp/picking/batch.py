"""A batch: its points so far, and what follows from them for the next pick."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
from botorch.exceptions import UnsupportedError

from botorch_ilp.arguments.request import Request
from botorch_ilp.arguments.search_space import Choices, SearchSpace
from botorch_ilp.lazy import cached_property
from botorch_ilp.picking.evaluators import Evaluator, FormulaEvaluator
from botorch_ilp.picking.monte_carlo import SampledEvaluator
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.families import has_reader, read_acquisition
from botorch_ilp.reading.held import holds_pending
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.parts import refers_to_itself
from botorch_ilp.reading.thompson import has_several_paths
from botorch_ilp.solvers.local.scorer import Scorer
from botorch_ilp.solvers.local.search import LocalSearch

Outcome = TypeVar("Outcome")

# The latest observations that a local search ranks.
_MOST_HINTS = 1024


@dataclass(frozen=True, eq=False)
class Batch:
    """It never changes: adding a point or taking one out gives another batch.

    Attributes:
        points: In the model's columns.
        rows: Their indices, where they come from a list.
        unsupported_reason: The part of the function that could not be read, once one has been met.
    """

    request: Request
    inspection: Inspection
    points: Floats
    rows: tuple[int | None, ...] = ()
    unsupported_reason: str = ""

    @classmethod
    def empty(cls, request: Request, probe: Floats) -> "Batch":
        """`probe` is one point at which the function can be evaluated."""
        space, function = request.space, request.acq_function
        num_pending = len(space.restrictions.pending)
        gets_pending = request.q > 1 or num_pending > 0
        is_borrowed = not has_reader(function) or (gets_pending and refers_to_itself(function))
        # One pick follows the function's own Thompson draw, and so does a batch from `choices`.
        has_draws = not isinstance(space.domain, Choices) and (
            request.q > 1 or has_several_paths(function)
        )
        inspection = Inspection(
            function,
            is_borrowed,
            probe,
            space.dtype,
            space.device,
            request.max_batch_size,
            request.tolerance,
            num_pending if has_draws else None,
        )
        return cls(request, inspection, probe[:0])

    def __len__(self) -> int:
        return len(self.points)

    def with_point(self, x: Floats, row: int | None = None) -> "Batch":
        return replace(self, points=np.vstack([self.points, x]), rows=(*self.rows, row))

    def without(self, place: int) -> "Batch":
        rows = self.rows[:place] + self.rows[place + 1 :]
        return replace(self, points=np.delete(self.points, place, axis=0), rows=rows)

    def attempt(self, work: Callable[["Batch"], Outcome]) -> tuple["Batch", Outcome]:
        """Do `work`. If our reading fails, do it on a batch that no longer trusts the reading."""
        try:
            return self, work(self)
        except UnreadableError as error:
            if self.request.needs_reading:
                raise UnsupportedError(f"We have no formula of our own for {error}.") from None
            if not self.request.options.falls_back:
                raise UnsupportedError(
                    f"The integer program cannot encode {error}. "
                    'With solver="auto", the optimiser enumerates or searches locally instead.'
                ) from None
            unread = replace(self, unsupported_reason=str(error))
        return unread, work(unread)

    @property
    def space(self) -> SearchSpace:
        return self.request.space

    @cached_property
    def pending(self) -> Floats:
        return np.vstack([self.space.restrictions.pending, self.points])

    @cached_property
    def domain(self) -> Domain:
        return self.space.domain_after(self.points)

    @cached_property
    def itself(self) -> Evaluator:
        return Evaluator(self.inspection, self.pending, self.unsupported_reason)

    @cached_property
    def evaluator(self) -> Evaluator:
        """Raises `UnreadableError` at an obstacle that it does not know of yet."""
        if self.unsupported_reason:
            return self.itself
        inspection, pending = self.inspection, self.pending
        reading = read_acquisition(inspection, pending)
        is_mean = isinstance(reading, Formula) and not reading.quantities.variances
        if self.request.options.solver == "highs" and not is_mean:
            raise UnsupportedError(
                "The integer program for HiGHS takes the posterior mean only, not "
                f'{inspection.name}. Use `PosteriorMean`, or solve with solver="auto" or "bnb".'
            )
        if not isinstance(reading, Formula):
            evaluator = SampledEvaluator(inspection, pending, reading)
            evaluator.private = inspection.with_pending(pending)  # The very copy that was read.
            return evaluator
        is_plain = not len(pending) or holds_pending(inspection.original)
        plain = reading if is_plain else read_acquisition(inspection, pending[:0])
        assert isinstance(plain, Formula)
        return FormulaEvaluator(inspection, pending, reading, plain)

    @cached_property
    def search(self) -> LocalSearch:
        return self.search_by(self.evaluator)

    def search_by(self, scorer: Scorer) -> LocalSearch:
        known = np.vstack([self.space.restrictions.observed, self.pending])[-_MOST_HINTS:]
        hints = partial(_hints, known, self.domain, scorer)
        return LocalSearch(self.domain, scorer, hints, seed=self.request.seed)


def _hints(known: Floats, domain: Domain, scorer: Scorer) -> Floats:
    """The observed and pending points, the best first. Late peaks lie beside those."""
    X = domain.space.snapped(known[::-1])
    return X[np.argsort(-scorer.scores(X), kind="stable")] if len(X) else X
