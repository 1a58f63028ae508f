"""An analytic function on an ensemble: the mean over its members, inside any logarithm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.acquisitions.analytic import Linear
from botorch_ilp.problem.acquisitions.formula import Formula, LogFormula
from botorch_ilp.problem.acquisitions.optimism import OptimismFormula
from botorch_ilp.problem.arrays import Floats, ValueAndGrad, mean_of, shares_of
from botorch_ilp.problem.gp.quantities import Quantities


def averaged(members: Sequence[Formula]) -> Formula:
    first, count = members[0], len(members)
    quantities = Quantities.joined([member.quantities for member in members])
    floors = np.concatenate([member.least_sigmas for member in members])
    shared = floors, first.spread, first.relative_tolerance
    if not isinstance(first, Linear):
        return Averaged(quantities, *shared, getattr(first, "is_logarithm", False), members)
    mean = quantities.mixed(np.full((1, count), 1 / count), 0.0, quantities.variances)
    if not first.slope:
        return Linear(mean, *shared, 0.0)
    return OptimismFormula(mean, *shared, np.full(count, first.slope / count), np.zeros((count, 1)))


@dataclass(frozen=True, eq=False)
class Averaged(LogFormula):
    """Its quantities are those of its members, in turn."""

    members: Sequence[Formula]

    @property
    def unit(self) -> float:
        return self.members[0].unit

    @property
    def has_cutoff_rule(self) -> bool:
        return False

    @property
    def rises_with_variance(self) -> bool:
        return self.members[0].rises_with_variance

    def graded(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        halves = (np.split(half, len(self.members), axis=1) for half in (linear, sigmas))
        parts = [
            (own, *own.graded(*pair)) for own, *pair in zip(self.members, *halves, strict=True)
        ]
        logs = [member.log_values(scores) for member, scores, _ in parts]

        def slopes() -> Floats:
            width, found = linear.shape[1] // len(parts), []
            for share, (member, scores, own) in zip(shares_of(np.array(logs)), parts, strict=True):
                found.append((share * member.log_value_slopes(scores))[:, None] * own())
            return np.hstack([own[:, :width] for own in found] + [own[:, width:] for own in found])

        return mean_of(logs, are_logarithms=True), slopes

    def score_bound(self, least: Floats, most: Floats) -> float:
        ranges = zip(self.members, self._parts(np.array([least, most])), strict=True)
        logs = [member.log_values(np.array([member.score_bound(*own)])) for member, own in ranges]
        return float(mean_of(logs, are_logarithms=True)[0])

    def _parts(self, moments: Floats) -> list[Floats]:
        count, linear = len(self.members), self.quantities.num_linear
        halves = (np.split(half, count, axis=1) for half in np.split(moments, [linear], axis=1))
        return [np.hstack(pair) for pair in zip(*halves, strict=True)]
