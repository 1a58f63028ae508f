"""Pick from the rows of `choices`, as BoTorch would."""

import math
from dataclasses import replace

import numpy as np

from botorch_ilp.arguments.request import Request
from botorch_ilp.arguments.search_space import Choices
from botorch_ilp.picking.callers_function import CallersFunction
from botorch_ilp.picking.choice_rows import ChoiceRows
from botorch_ilp.picking.emptiness import out_of_time
from botorch_ilp.picking.listed import Listed
from botorch_ilp.picking.pick import Pick
from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.status import Status
from botorch_ilp.reading.pending import holds_pending
from botorch_ilp.solvers.schedule import Budget

# Up to this many rows, calling the function on all of them is as quick as reading it.
_FEW_ROWS = 64


class ChoicesPicker:
    def __init__(self, request: Request, choices: Choices) -> None:
        self.request, self.space = request, request.space
        self.choices = listed = ChoiceRows(self.space, choices)
        self.function = CallersFunction(request, listed.points(listed.rows[:1]))
        self._is_taken = np.zeros(len(listed.rows), dtype=bool)
        self._listed = Listed(
            len(listed.rows),
            lambda rows: listed.points(listed.rows[rows]),
            listed.chunk,
            request.q,
            True,
        )

    def pick(self, picks: Floats, budget: Budget) -> Pick | None:
        """The best row after `picks`, or `None` if none is feasible."""
        function, limits, rows = self.function, self.space.restrictions, self.choices.rows
        pending = np.vstack([limits.pending, picks])
        is_holding = holds_pending(self.request.acq_function)
        # BoTorch removes the row that it picked, and not the copies of that row.
        region, has_accepted = limits.region(picks, not is_holding), bool(len(picks))

        def is_feasible(some: Ints) -> Bools:
            return ~self._is_taken[some] & self.choices.keeps_distances(region, rows[some])

        def accepts(x: Floats) -> bool:
            """No deadline applies, except to a callable that has rejected every row so far."""
            nonlocal has_accepted
            has_accepted |= (is_fine := self.space.accepts(x))
            if not (has_accepted or budget.seconds_left):
                raise out_of_time(self.space)
            return is_fine

        def screened(is_direct: bool) -> Pick | None:
            evaluator = function.itself(pending) if is_direct else function.evaluator(pending)
            return self._listed.pick(
                evaluator, is_feasible, accepts, replace(budget, deadline=math.inf)
            )

        is_auto, is_few = function.solver == "auto", len(rows) <= _FEW_ROWS
        is_direct = not len(rows) or (is_auto and is_few and (is_holding or not len(pending)))
        pick = function.attempt(lambda: screened(is_direct))
        if pick is not None and pick.status is Status.ROUNDING:
            pick = screened(is_direct=True)
        if pick is None or pick.row is None:
            return None
        self._is_taken[pick.row] = limits.unique
        return replace(pick, row=int(rows[pick.row]))
