"""Pick from the rows of `choices`. Each is scored, or shown by a ceiling to have no chance."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from botorch_ilp.arguments.request import Request
from botorch_ilp.arguments.search_space import Choices
from botorch_ilp.picking.callers_function import CallersFunction
from botorch_ilp.picking.choice_rows import ChoiceRows
from botorch_ilp.picking.emptiness import out_of_time
from botorch_ilp.picking.pick import NOT_A_NUMBER, Pick
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.predictions import Predictions, moments_at
from botorch_ilp.problem.quantities import Quantities
from botorch_ilp.problem.region import Region
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.reading.pending import holds_pending
from botorch_ilp.solvers.pool.screening import Best, screen
from botorch_ilp.solvers.settings import Settings

_PROBES = 4
# Up to this many rows, calling a Monte Carlo function on all of them is as quick as reading it.
_FEW_ROWS = 64
# The numbers that are kept from one pick of a batch for the next: 384 MB.
_MOST_KEPT = 3 * 2**24


class ChoicesPicker:
    def __init__(self, request: Request, choices: Choices) -> None:
        self.request, self.space = request, request.space
        self.choices = ChoiceRows(self.space, choices)
        self.function = CallersFunction(request, self.choices.points(self.choices.rows[:1]))
        self._is_taken = np.zeros(len(choices.rows), dtype=bool)
        self._kept: dict[int, Predictions] = {}

    def pick(self, picks: Floats, settings: Settings) -> Pick | None:
        """The best row after `picks`, or `None` if none is feasible."""
        function, limits, count = self.function, self.space.restrictions, len(self.choices.rows)
        pending = np.vstack([limits.pending, picks])
        # BoTorch removes the row that it picked, and not the copies of that row.
        region = limits.region(picks, not holds_pending(self.request.acq_function))
        evaluate = partial(self._evaluate, region, pending)
        is_few = count <= _FEW_ROWS
        if function.is_analytic:
            is_few = count <= self.request.max_batch_size and not len(pending)
        if not count or (function.solver == "auto" and is_few):
            pick = evaluate()
        else:
            pick = function.attempt(partial(self._screen, region, pending), evaluate)
        if pick is not None and limits.unique:
            self._is_taken[pick.row] = True
        return pick

    def _evaluate(self, region: Region, pending: Floats) -> Pick | None:
        """Score the feasible rows through the acquisition function, in BoTorch's own batches."""
        rows = self.choices.feasible(region)
        if not len(rows := rows[~self._is_taken[rows]]):
            return None
        private, size = self.function.inspection.with_pending(pending), self.request.max_batch_size
        batches = np.split(rows, range(size, len(rows), size))
        values = to_numpy(torch.cat([private.values(self.choices.points(b)) for b in batches]))
        return self._as_pick(rows, self._best(rows, values, None, None))

    def _screen(self, region: Region, pending: Floats) -> Pick | None:
        function, choices, rows = self.function, self.choices, self.choices.rows
        reading = function.read(pending)

        def is_feasible(some: Ints) -> Bools:
            return ~self._is_taken[rows[some]] & choices.keeps_distances(region, rows[some])

        if isinstance(reading, Sampled):
            ceilings = self._over_rows(
                reading.sampler.quantities, partial(function.ceilings, reading)
            )
            values = function.values(pending)
            best = self._best(
                rows, ceilings, lambda some: values(choices.points(rows[some])), is_feasible
            )
            return self._as_pick(rows, best)
        formula: Formula = reading
        scores = self._over_rows(formula.quantities, lambda _, moments: formula.scores(moments))
        best = self._best(rows, scores, None, is_feasible)
        if best.row is None:
            return None
        X = choices.points(
            np.append(rows[best.row], np.random.default_rng(0).choice(rows, _PROBES))
        )
        value = function.checked_value(formula, pending, X, moments_at(formula.quantities, X))
        return Pick(
            X[0],
            value,
            formula.value(best.value),
            "",
            "enumeration",
            len(rows),
            int(rows[best.row]),
        )

    def _over_rows(
        self, quantities: Quantities, score: Callable[[Floats, Floats], Floats]
    ) -> Floats:
        """Applies `score` to each chunk's points and moments."""
        extra = len(quantities.anchors) + self.request.q + 2
        per_row = sum(len(gp.inputs) + extra for gp in quantities.processes)
        room, scores = _MOST_KEPT // per_row if self.request.q > 1 else 0, []
        for number, rows in enumerate(self.choices.chunks()):
            room -= len(rows)
            predictions = self._kept.pop(number, None) or Predictions()
            if room >= 0:
                self._kept[number] = predictions
            X = self.choices.points(rows)
            scores.append(score(X, predictions.moments(quantities, X)))
        return np.concatenate(scores)

    def _best(
        self,
        rows: Ints,
        ceilings: Floats,
        values_of: Callable[[Ints], Floats] | None,
        is_feasible: Callable[[Ints], Bools] | None,
    ) -> Best:
        """No deadline applies, except to a callable that has rejected every row so far."""
        accepts, settings, has_accepted = self.space.accepts, self.request.options.settings, False

        def is_accepted(i: int) -> bool:
            nonlocal has_accepted
            is_fine = accepts is None or accepts(self.choices.points(rows[[i]])[0])
            has_accepted |= is_fine
            if not (has_accepted or self._is_taken.any() or settings.seconds_left):
                raise out_of_time(self.space)
            return is_fine

        return screen(ceilings, values_of, is_feasible, is_accepted)

    def _as_pick(self, rows: Ints, best: Best) -> Pick | None:
        if best.row is None:
            return None
        message = NOT_A_NUMBER if math.isnan(best.value) else ""
        x, row = self.choices.points(rows[[best.row]])[0], int(rows[best.row])
        return Pick(x, best.value, best.value, message, "enumeration", len(rows), row)
