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
from botorch_ilp.picking.function import PickFunction, read_function
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.families import has_reader
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.parts import refers_to_itself
from botorch_ilp.reading.thompson import has_several_paths
from botorch_ilp.solvers.local.scorer import Scorer
from botorch_ilp.solvers.local.search import LocalSearch

Result = TypeVar("Result")

# The latest observations that a local search ranks as its warm starts.
_MAX_WARM_STARTS = 1024


@dataclass(frozen=True, eq=False)
class Batch:
    """It never changes: adding a point or taking one out gives another batch.

    Attributes:
        points: `n x d`, in the model's columns.
        rows: Their indices in `choices`, where they come from those.
        unsupported_reason: The part of the function that could not be read, once one has been met.
            From then on, the function is only called.
    """

    request: Request
    inspection: Inspection
    points: Floats
    rows: tuple[int | None, ...] = ()
    unsupported_reason: str = ""

    @classmethod
    def empty(cls, request: Request, probe: Floats) -> "Batch":
        """`probe` is one point at which the function can be evaluated, as `1 x d`."""
        space = request.space
        function = request.acq_function
        num_pending = len(space.restrictions.pending)
        gets_pending = request.q > 1 or num_pending > 0
        is_borrowed = not has_reader(function) or (gets_pending and refers_to_itself(function))
        # One pick follows the function's own Thompson draw, and so does a batch from `choices`.
        is_listed = isinstance(space.domain, Choices)
        draws_per_pick = not is_listed and (request.q > 1 or has_several_paths(function))
        inspection = Inspection(
            original=function,
            is_borrowed=is_borrowed,
            probe=probe,
            dtype=space.dtype,
            device=space.device,
            max_batch_size=request.max_batch_size,
            tolerance=request.tolerance,
            first_pick=num_pending if draws_per_pick else None,
        )
        return cls(request, inspection, probe[:0])

    def __len__(self) -> int:
        return len(self.points)

    @property
    def is_full(self) -> bool:
        return len(self) >= self.request.q

    def with_point(self, x: Floats, row: int | None = None) -> "Batch":
        return replace(self, points=np.vstack([self.points, x]), rows=(*self.rows, row))

    def without(self, place: int) -> "Batch":
        rows = self.rows[:place] + self.rows[place + 1 :]
        return replace(self, points=np.delete(self.points, place, axis=0), rows=rows)

    def attempt(self, work: Callable[["Batch"], Result]) -> tuple["Batch", Result]:
        """Do `work`. If our reading fails, do it on a batch that no longer trusts the reading.

        Returns the batch on which it succeeded, and its result.
        """
        try:
            return self, work(self)
        except UnreadableError as error:
            if self.request.needs_reading:
                raise UnsupportedError(f"We have no formula of our own for {error}.") from None
            if not self.request.options.allows_black_box:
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
        """The call's pending points, and then the batch's own."""
        return np.vstack([self.space.restrictions.pending, self.points])

    @cached_property
    def domain(self) -> Domain:
        """The points that the next pick may take."""
        return self.space.domain_after(self.points)

    @cached_property
    def unread_function(self) -> PickFunction:
        """The next pick's function, as one that is only called."""
        return PickFunction(self.inspection, self.pending, self.unsupported_reason)

    @cached_property
    def function(self) -> PickFunction:
        """The next pick's function. Raises `UnreadableError` at a part that it has not met yet."""
        if self.unsupported_reason:
            return self.unread_function
        function = read_function(self.inspection, self.pending)
        is_mean = function.analytic is not None and not function.analytic.quantities.variances
        if self.request.options.solver == "highs" and not is_mean:
            raise UnsupportedError(
                "The integer program for HiGHS takes the posterior mean only, not "
                f"{self.inspection.name}. Use `PosteriorMean`, or solve with "
                'solver="auto" or "bnb".'
            )
        return function

    @cached_property
    def search(self) -> LocalSearch:
        """The next pick's local search. A proof goes on with what it has found."""
        return self.search_by(self.function.scorer)

    def search_by(self, scorer: Scorer) -> LocalSearch:
        known = np.vstack([self.space.restrictions.observed, self.pending])[-_MAX_WARM_STARTS:]
        warm_starts = partial(_best_first, known, self.domain, scorer)
        return LocalSearch(self.domain, scorer, warm_starts, seed=self.request.seed)


def _best_first(known: Floats, domain: Domain, scorer: Scorer) -> Floats:
    """The points of the space that are nearest to the known ones. Of equals, the latest leads."""
    X = domain.space.snapped(known[::-1])
    return X[np.argsort(-scorer.scores(X), kind="stable")] if len(X) else X
