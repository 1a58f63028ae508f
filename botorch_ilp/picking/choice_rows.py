"""The rows of `choices` as points: which are feasible, and which BoTorch would pick."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from botorch_ilp.arguments.search_space import Choices, SearchSpace
from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.function import PickFunction
from botorch_ilp.picking.listed import Listed
from botorch_ilp.picking.pick import Pick
from botorch_ilp.picking.shortage import out_of_time
from botorch_ilp.problem.arrays import Bools, Floats, Ints, chunks_of
from botorch_ilp.problem.domain.region import DistanceRows, Region
from botorch_ilp.problem.domain.rounding import same_value
from botorch_ilp.reading.held import accepts_pending
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.solvers.budget import Budget

# Entries in one chunk's widest array: few enough to stay near the processor.
_CHUNK_ENTRIES = 2**18
# A chunk has at least this many rows, since each has a fixed cost.
_MIN_CHUNK_ROWS = 512
# A row counts as at least this wide, for the samples and other arrays that go with it.
_MIN_ROW_WIDTH = 32


class ChoiceRows:
    """The `choices` of one call, for its `q` picks.

    Attributes:
        rows: Those that keep the cheap constraints. Distances are costly, and are left for later.
        chunk: The rows that are worked on at once.
        probe: The first of the rows, as `1 x d`.
    """

    def __init__(self, space: SearchSpace, q: int = 1) -> None:
        choices = space.domain
        assert isinstance(choices, Choices)
        self.space = space
        self.choices = choices
        limits = space.restrictions
        count, d = choices.rows.shape
        width = max(len(limits.observed), d, _MIN_ROW_WIDTH)
        self.chunk = max(_MIN_CHUNK_ROWS, _CHUNK_ENTRIES // width)
        cheap = [g for g in limits.constraints if len(g) and not isinstance(g, DistanceRows)]
        self.rows = np.arange(count)
        if cheap or choices.fixed:
            others = Region(tuple(g for g in cheap if g.cause != "inequality_constraints"))
            kept = [rows[self._passes(others, rows)] for rows in self.chunks()]
            self.rows = np.concatenate([self.rows[:0], *kept])
        self.probe = self.points(self.rows[:1])
        self._listed = Listed(
            len(self.rows),
            lambda places: self.points(self.rows[places]),
            self.chunk,
            q,
            nan_wins=True,
        )

    def pick(self, batch: Batch, function: PickFunction, budget: Budget) -> Pick | None:
        """The best row after `batch`, or `None` if none is feasible."""
        limits = self.space.restrictions
        has_accepted = bool(len(batch))
        # BoTorch removes the row that it picked, and not the copies of that row.
        region = limits.region(batch.points, not accepts_pending(batch.request.acq_function))
        taken = np.array(batch.rows if limits.unique else ())

        def is_feasible(places: Ints) -> Bools:
            rows = self.rows[places]
            return ~np.isin(rows, taken) & self.keeps_distances(region, rows)

        def accepts(x: Floats) -> bool:
            """No deadline applies, except to a callable that has rejected every row so far."""
            nonlocal has_accepted
            is_accepted = self.space.keeps_nonlinear(x)
            has_accepted |= is_accepted
            if not (has_accepted or budget.seconds_left):
                raise out_of_time(self.space)
            return is_accepted

        pick = self._listed.pick(function, is_feasible, accepts, replace(budget, deadline=math.inf))
        return None if pick is None else replace(pick, row=int(self.rows[pick.row]))

    def chunks(self, rows: Ints | None = None) -> Iterator[Ints]:
        rows = self.rows if rows is None else rows
        return (rows[chunk] for chunk in chunks_of(len(rows), self.chunk))

    def points(self, rows: Ints) -> Floats:
        """`n x d`, in the model's columns."""
        is_run = len(rows) > 1 and (np.diff(rows) == 1).all()  # Then a slice spares a copy.
        tensor = self.choices.rows[slice(rows[0], rows[-1] + 1) if is_run else rows]
        return self.space.embedding.widen(to_numpy(tensor.to(self.space.dtype), is_shared=True))

    def keeps_distances(self, region: Region, rows: Ints) -> Bools:
        """Which rows keep the region's margins, trust region and points to avoid."""
        distances = Region(tuple(g for g in region.groups if isinstance(g, DistanceRows)))
        if not (len(distances) and len(rows)):
            return np.ones(len(rows), dtype=bool)
        return np.concatenate([distances.contains(self.points(part)) for part in self.chunks(rows)])

    def feasible(self, region: Region) -> Ints:
        return self.rows[self.keeps_distances(region, self.rows)]

    def _passes(self, others: Region, rows: Ints) -> Bools:
        """Inequalities are computed in torch, without an allowance, exactly as BoTorch does."""
        X = self.choices.rows[rows]
        inside = np.ones(len(rows), dtype=bool)
        for columns, coefficients, rhs in self.choices.inequalities:
            terms = X[:, columns] * coefficients.to(X.device)
            inside &= (terms.sum(dim=-1) >= rhs).cpu().numpy()
        for column, value in self.choices.fixed.items():
            inside &= same_value(to_numpy(X[:, column]), np.array(value))
        if inside.any() and len(others):
            inside[inside] = others.contains(self.points(rows[inside]))
        return inside
