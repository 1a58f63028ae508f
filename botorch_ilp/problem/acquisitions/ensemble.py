"""An analytic function on an ensemble: the mean over its members, inside any logarithm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.acquisitions.analytic import Linear
from botorch_ilp.problem.acquisitions.formula import Formula, LogFormula
from botorch_ilp.problem.acquisitions.optimism import OptimismFormula
from botorch_ilp.problem.arrays import Floats, ValueAndGrad, mean_of, softmax
from botorch_ilp.problem.gp.quantities import Quantities


def averaged(members: Sequence[Formula]) -> Formula:
    """The formula for the whole ensemble, from one of the same family for each member."""
    first = members[0]
    count = len(members)
    quantities = Quantities.joined([member.quantities for member in members])
    least_sigmas = np.concatenate([member.least_sigmas for member in members])
    common = least_sigmas, first.spread, first.relative_tolerance
    if not isinstance(first, Linear):
        is_logarithm = isinstance(first, LogFormula) and first.is_logarithm
        return Averaged(quantities, *common, is_logarithm=is_logarithm, members=members)
    mean = quantities.mixed(np.full((1, count), 1 / count), 0.0, quantities.variances)
    if not first.slope:
        return Linear(mean, *common, slope=0.0)
    drifts = np.full(count, first.slope / count)
    return OptimismFormula(mean, *common, drifts=drifts, draws=np.zeros((count, 1)))


@dataclass(frozen=True, eq=False)
class Averaged(LogFormula):
    """Its linear quantities are those of each member in turn, and so are its variances."""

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

    def evaluate(self, linear: Floats, sigmas: Floats) -> ValueAndGrad:
        count = len(self.members)
        parts = zip(self.members, np.hsplit(linear, count), np.hsplit(sigmas, count), strict=True)
        results = [member.evaluate(*moments) for member, *moments in parts]
        logs = [self.members[i].log_values(scores) for i, (scores, _) in enumerate(results)]

        def grad() -> Floats:
            shares = softmax(np.array(logs))
            grads = []
            for i, (scores, member_grad) in enumerate(results):
                grad_scores = shares[i] * self.members[i].log_value_derivatives(scores)
                grads.append(grad_scores[:, None] * member_grad())
            width = linear.shape[1] // count
            grad_linear = [part[:, :width] for part in grads]
            grad_sigmas = [part[:, width:] for part in grads]
            return np.hstack(grad_linear + grad_sigmas)

        return mean_of(logs, are_logarithms=True), grad

    def score_bound(self, least: Floats, most: Floats) -> float:
        count = len(self.members)
        linear, sigmas = np.hsplit(np.array([least, most]), [self.quantities.num_linear])
        parts = zip(self.members, np.hsplit(linear, count), np.hsplit(sigmas, count), strict=True)
        logs = [
            member.log_values(np.array([member.score_bound(*np.hstack(ranges))]))
            for member, *ranges in parts
        ]
        return float(mean_of(logs, are_logarithms=True)[0])
