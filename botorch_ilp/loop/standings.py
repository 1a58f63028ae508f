"""Which of a run's results are feasible, and how they rank."""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.loop.auto_gp import AutoFit
from botorch_ilp.loop.limits import standardised_constraint
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record
from botorch_ilp.problem.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Standings:
    """Each array has an entry for each row of the record.

    Attributes:
        is_feasible: Whether the row has a result, and its point is taken to keep the constraints.
        is_lost: Whether it failed, with no broken constraint to explain that.
        is_repeat: Whether an earlier feasible row stands for the same point.
        objectives: `n x m`, in their own units. With `allow_repeats`, each is its point's average.
        signs: For each objective, the factor that makes more better.
    """

    is_feasible: Bools
    is_lost: Bools
    is_repeat: Bools
    objectives: Floats
    signs: Floats

    @classmethod
    def of(cls, plan: Plan, record: Record) -> "Standings":
        count = len(plan.signs)
        is_feasible = ~record.has_failed & ~record.violates(plan.signs)
        is_repeat = np.zeros(len(record.X), dtype=bool)
        objectives = record.Y[:, :count]
        if plan.allow_repeats and len(record.X):
            point = np.unique(record.X, axis=0, return_inverse=True)[1].ravel()
            objectives = _averages(np.where(record.has_failed[:, None], np.nan, objectives), point)
            is_feasible = _feasible_under_noise(plan, record, point)
            rows = np.flatnonzero(is_feasible)
            is_repeat[rows] = True
            is_repeat[rows[np.unique(point[rows], return_index=True)[1]]] = False
        return cls(is_feasible, record.is_lost(plan.signs), is_repeat, objectives, plan.signs)

    @property
    def is_infeasible(self) -> Bools:
        return ~self.is_feasible & ~self.is_lost

    def ranking(self) -> Ints:
        """The feasible rows, by how few others dominate them."""
        rows = np.flatnonzero(self.is_feasible)
        gains = self.objectives[rows] * self.signs
        keys = -gains[:, 0] if len(self.signs) == 1 else _dominators(gains)
        return rows[np.argsort(keys, kind="stable")]

    def front(self) -> Ints:
        """The feasible rows that no other dominates."""
        rows = np.flatnonzero(self.is_feasible & ~self.is_repeat)
        return rows[_dominators(self.objectives[rows] * self.signs) == 0]


def _dominators(Y: Floats) -> Ints:
    """For each row, the number of others that are as high everywhere and higher somewhere."""
    return np.array([((y <= Y).all(axis=1) & (y < Y).any(axis=1)).sum() for y in Y], dtype=np.int64)


def _averages(values: Floats, point: Ints) -> Floats:
    """`n x m`: for each row, the mean of the finite values in the rows of the same `point`."""
    is_known = np.isfinite(values)
    totals = np.zeros((point.max() + 1, values.shape[1]))
    counts = np.zeros(totals.shape)
    np.add.at(totals, point, np.where(is_known, values, 0.0))
    np.add.at(counts, point, is_known)
    return np.divide(totals, counts, out=np.full(totals.shape, np.nan), where=counts > 0)[point]


def _feasible_under_noise(plan: Plan, record: Record, point: Ints) -> Bools:
    """One lucky measurement must not make a point feasible.

    So the average of a point's measurements must keep each constraint, and so must the constraint's
    model, by one standard deviation of its estimate. That margin is waived while no point has it.
    """
    values = record.Y[:, len(plan.signs) :]
    averages = _averages(values, point)
    is_likely = ~record.has_failed & (averages <= 0).all(axis=1)
    is_sure = is_likely.copy()
    for column in values.T:
        is_known = np.isfinite(column)
        if not (is_likely.any() and _may_mislead(column[is_known], point[is_known])):
            continue
        y, top = standardised_constraint(column[is_known])
        mean, variance = AutoFit.of(record.X[is_known], y, plan).posterior(record.X)
        is_likely &= mean <= top
        is_sure &= mean + np.sqrt(variance) <= top
    return is_sure if is_sure.any() else is_likely


def _may_mislead(values: Floats, point: Ints) -> bool:
    """False for a constraint that has never been broken, or whose replicates all agree."""
    num_points = len(np.unique(point))
    num_results = len(np.unique(np.column_stack([point, values]), axis=0))
    is_exact = num_results == num_points < len(point)
    return bool((values > 0).any()) and not is_exact
