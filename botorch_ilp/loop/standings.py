"""Decide which of a run's results are feasible, and rank them.

A *row* is one evaluation in the run's record. With `allow_repeats`, several rows may measure the
same point, and `point_ids` gives each row the number of its distinct point. Here "feasible" speaks
of the outcome constraints alone, which hold where their values are at most 0.
"""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.loop.auto_gp import AutoGP
from botorch_ilp.loop.outcome_transforms import standardised_constraint
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.record import Record
from botorch_ilp.problem.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Standings:
    """Each of the `n` rows is feasible, or is infeasible, or has only failed.

    Attributes:
        is_feasible: Whether all the row's outcomes are finite, and its point is judged feasible.
        has_only_failed: Whether an outcome is not finite, and no constraint is seen to be violated.
        is_repeat: Whether the row is feasible, and an earlier feasible row has the same point.
        objectives: `n x m`, in their own units. With `allow_repeats`, each is its point's average.
        signs: For each objective, 1 if it is maximised and -1 if it is minimised.
    """

    is_feasible: Bools
    has_only_failed: Bools
    is_repeat: Bools
    objectives: Floats
    signs: Floats

    @classmethod
    def of(cls, plan: Plan, record: Record) -> "Standings":
        objectives = record.Y[:, : plan.num_objectives]
        if plan.allow_repeats and len(record.X):
            point_ids = np.unique(record.X, axis=0, return_inverse=True)[1].ravel()
            successful_objectives = np.where(record.has_failed[:, None], np.nan, objectives)
            objectives = _averages_by_point(successful_objectives, point_ids)
            is_feasible = _is_feasible_under_noise(plan, record, point_ids)
            is_repeat = _is_repeat(is_feasible, point_ids)
        else:
            is_feasible = ~record.has_failed & ~record.has_violation(plan.num_objectives)
            is_repeat = np.zeros(len(record.X), dtype=bool)
        return cls(
            is_feasible=is_feasible,
            has_only_failed=record.has_only_failed(plan.num_objectives),
            is_repeat=is_repeat,
            objectives=objectives,
            signs=plan.signs,
        )

    @property
    def is_infeasible(self) -> Bools:
        return ~self.is_feasible & ~self.has_only_failed

    def ranking(self) -> Ints:
        """Return the feasible rows, best first. Several objectives rank by the dominance count."""
        rows = np.flatnonzero(self.is_feasible)
        maximised = self.objectives[rows] * self.signs
        keys = -maximised[:, 0] if len(self.signs) == 1 else _num_dominating(maximised)
        return rows[np.argsort(keys, kind="stable")]

    def pareto_rows(self) -> Ints:
        """Return the feasible rows that no other dominates, in order and without repeats."""
        rows = np.flatnonzero(self.is_feasible & ~self.is_repeat)
        maximised = self.objectives[rows] * self.signs
        return rows[_num_dominating(maximised) == 0]


def _num_dominating(Y: Floats) -> Ints:
    """For each row of `n x m` values, count those as high in every column and higher in one."""
    counts = [((y <= Y).all(axis=1) & (y < Y).any(axis=1)).sum() for y in Y]
    return np.array(counts, dtype=np.int64)


def _is_repeat(is_feasible: Bools, point_ids: Ints) -> Bools:
    """Mark the feasible rows other than each point's first."""
    feasible_rows = np.flatnonzero(is_feasible)
    _, first_positions = np.unique(point_ids[feasible_rows], return_index=True)
    is_repeat = is_feasible.copy()
    is_repeat[feasible_rows[first_positions]] = False
    return is_repeat


def _averages_by_point(values: Floats, point_ids: Ints) -> Floats:
    """Replace each of `n x k` values by the mean of its point's finite ones, or else by NaN."""
    is_finite = np.isfinite(values)
    totals = np.zeros((point_ids.max() + 1, values.shape[1]))
    counts = np.zeros(totals.shape)
    np.add.at(totals, point_ids, np.where(is_finite, values, 0.0))
    np.add.at(counts, point_ids, is_finite)
    averages = np.divide(totals, counts, out=np.full(totals.shape, np.nan), where=counts > 0)
    return averages[point_ids]


def _is_feasible_under_noise(plan: Plan, record: Record, point_ids: Ints) -> Bools:
    """Judge each row's feasibility so that one lucky measurement cannot make a point feasible.

    The average of a point's measurements must satisfy each constraint. So must the posterior mean
    of the constraint's GP, with one standard deviation to spare. While no point has that much to
    spare, the posterior mean alone decides.
    """
    constraint_values = record.Y[:, plan.num_objectives :]
    averages = _averages_by_point(constraint_values, point_ids)
    is_likely_feasible = ~record.has_failed & (averages <= 0).all(axis=1)
    is_surely_feasible = is_likely_feasible.copy()
    for column in constraint_values.T:
        if not is_likely_feasible.any():
            break
        is_measured = np.isfinite(column)
        if not _needs_model(column[is_measured], point_ids[is_measured]):
            continue
        y, threshold = standardised_constraint(column[is_measured])
        mean, variance = AutoGP.fit(record.X[is_measured], y, plan).posterior(record.X)
        is_likely_feasible &= mean <= threshold
        is_surely_feasible &= mean + np.sqrt(variance) <= threshold
    return is_surely_feasible if is_surely_feasible.any() else is_likely_feasible


def _needs_model(values: Floats, point_ids: Ints) -> bool:
    """False for a constraint that was never violated, or whose replicates show it to be exact."""
    num_points = len(np.unique(point_ids))
    num_distinct_results = len(np.unique(np.column_stack([point_ids, values]), axis=0))
    has_replicates = num_points < len(point_ids)
    is_noiseless = has_replicates and num_distinct_results == num_points
    return bool((values > 0).any()) and not is_noiseless
