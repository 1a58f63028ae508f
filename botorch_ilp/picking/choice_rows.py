"""The rows of `choices` as points: which are feasible, and which BoTorch would pick."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from botorch_ilp.arguments.search_space import Choices, SearchSpace
from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.evaluators import Evaluator
from botorch_ilp.picking.listed import Listed
from botorch_ilp.picking.pick import Pick
from botorch_ilp.picking.shortage import out_of_time
from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.domain.region import DistanceRows, Region, same_value
from botorch_ilp.reading.held import holds_pending
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.solvers.budget import Budget

# Entries in one chunk's widest array: few enough to stay near the processor.
_CHUNK_ENTRIES = 2**18
_LEAST_CHUNK = 512


class ChoiceRows:
    """`chunks` hold the rows that pass the cheap constraints. Distances are left for later."""

    def __init__(self, space: SearchSpace, q: int = 1) -> None:
        choices = space.domain
        assert isinstance(choices, Choices)
        self.space, self.choices = space, choices
        limits, (count, d) = space.restrictions, choices.rows.shape
        self.chunk = max(_LEAST_CHUNK, _CHUNK_ENTRIES // max(len(limits.observed), d, 32))
        cheap = [g for g in limits.constraints if len(g) and not isinstance(g, DistanceRows)]
        self.rows = np.arange(count)
        if cheap or choices.fixed:
            others = Region(tuple(g for g in cheap if g.cause != "inequality_constraints"))
            kept = [rows[self._passes(others, rows)] for rows in self.chunks()]
            self.rows = np.concatenate([self.rows[:0], *kept])
        self.probe = self.points(self.rows[:1])
        self._listed = Listed(
            len(self.rows), lambda own: self.points(self.rows[own]), self.chunk, q, nan_wins=True
        )

    def pick(self, batch: Batch, evaluator: Evaluator, budget: Budget) -> Pick | None:
        """The best row after `batch`, or `None` if none is feasible."""
        limits, has_accepted = self.space.restrictions, bool(len(batch))
        # BoTorch removes the row that it picked, and not the copies of that row.
        region = limits.region(batch.points, not holds_pending(batch.request.acq_function))
        taken = np.array(batch.rows if limits.unique else ())

        def is_feasible(some: Ints) -> Bools:
            return ~np.isin(self.rows[some], taken) & self.keeps_distances(region, self.rows[some])

        def accepts(x: Floats) -> bool:
            """No deadline applies, except to a callable that has rejected every row so far."""
            nonlocal has_accepted
            has_accepted |= (is_fine := self.space.accepts(x))
            if not (has_accepted or budget.seconds_left):
                raise out_of_time(self.space)
            return is_fine

        pick = self._listed.pick(
            evaluator, is_feasible, accepts, replace(budget, deadline=math.inf)
        )
        return None if pick is None else replace(pick, row=int(self.rows[pick.row]))

    def chunks(self, rows: Ints | None = None) -> Iterator[Ints]:
        rows = self.rows if rows is None else rows
        return (rows[first : first + self.chunk] for first in range(0, len(rows), self.chunk))

    def points(self, rows: Ints) -> Floats:
        is_run = len(rows) > 1 and (np.diff(rows) == 1).all()
        tensor = self.choices.rows[slice(rows[0], rows[-1] + 1) if is_run else rows]
        return self.space.embedding.widen(to_numpy(tensor.to(self.space.dtype), is_shared=True))

    def keeps_distances(self, region: Region, rows: Ints) -> Bools:
        distances = Region(tuple(g for g in region.groups if isinstance(g, DistanceRows)))
        if not (len(distances) and len(rows)):
            return np.ones(len(rows), dtype=bool)
        return np.concatenate([distances.contains(self.points(part)) for part in self.chunks(rows)])

    def feasible(self, region: Region) -> Ints:
        return self.rows[self.keeps_distances(region, self.rows)]

    def _passes(self, others: Region, rows: Ints) -> Bools:
        """Inequalities are computed in torch, without an allowance, exactly as BoTorch does."""
        inside, X = np.ones(len(rows), dtype=bool), self.choices.rows[rows]
        for columns, coefficients, rhs in self.choices.inequalities:
            terms = X[:, columns] * coefficients.to(X.device)
            inside &= (terms.sum(dim=-1) >= rhs).cpu().numpy()
        for column, value in self.choices.fixed.items():
            inside &= same_value(to_numpy(X[:, column]), np.array(value))
        if inside.any() and len(others):
            inside[inside] = others.contains(self.points(rows[inside]))
        return inside
