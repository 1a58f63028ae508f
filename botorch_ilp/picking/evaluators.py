"""Score points for one pick: by our own formula if we have one, or by the caller's function."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from botorch.acquisition.analytic import AnalyticAcquisitionFunction

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import EPSILON, Floats, ValueAndGrad
from botorch_ilp.problem.gp.nearby import Nearby
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.problem import Objective
from botorch_ilp.problem.tables.expander import Expander
from botorch_ilp.problem.tables.ranges import prior_ranges
from botorch_ilp.reading.check import allowed_gap, check_values
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.private_copy import PrivateCopy
from botorch_ilp.solvers.local.scorer import NearbyScores

Moments = Callable[[Quantities], Floats]


@dataclass(frozen=True)
class Checked:
    """A point's value, our own reckoning of it, and the gap above it that counts as proved."""

    value: float
    ours: float
    allowed_gap: float = 0.0


class Evaluator:
    """The caller's function itself, given the `pending` points. Its scores are its values.

    Attributes:
        quantities: What our own scores depend on, if we have any.
        formula: The form that a solver can bound, if there is one.
        unsupported_reason: Otherwise the reason, as a part that cannot be encoded.
        later_obstacle: The same, once more points are pending.
        opaque_part: An objective or a transform that we can only call.
        is_exact: Whether the ceilings are the scores, so that nothing needs a second look.
        falls_with_pending: Whether these scores are ceilings for those of later picks.
    """

    quantities: Quantities | None = None
    formula: Formula | None = None
    later_obstacle = opaque_part = ""
    is_exact, falls_with_pending = True, False

    def __init__(
        self, inspection: Inspection, pending: Floats, unsupported_reason: str = ""
    ) -> None:
        self.inspection, self.pending, self.unsupported_reason = (
            inspection,
            pending,
            unsupported_reason,
        )

    @cached_property
    def private(self) -> PrivateCopy:
        return self.inspection.with_pending(self.pending)

    def values(self, X: Floats) -> Floats:
        return self.private.quiet_values(X)

    def scores(self, X: Floats) -> Floats:
        return self.values(X)

    def gradients(self, X: Floats) -> tuple[Floats, Floats]:
        return self.private.gradients(X)

    def rates(self, X: Floats) -> Floats:
        return np.zeros(X.shape)

    def nearby(self, probes: Floats) -> NearbyScores | None:
        return None if self.formula is None else nearby_scores(self.formula, probes)

    def ceilings(self, points: Callable[[], Floats], moments: Moments) -> Floats:
        """At least the values of some points, or their scores if it `is_exact`."""
        return self.values(points())

    def value_of(self, score: float) -> float:
        return score

    def checked(self, X: Floats, objective: Objective | None = None) -> Checked:
        """For `X[0]`. Raises `UnreadableError` unless the function agrees with us at all of `X`.

        Given a solver's `objective`, it is that one's tables and formula that must agree.
        """
        value = float(self.values(X[:1])[0])
        return Checked(value, value)

    def bounded(self, X: Floats, expander: Expander) -> tuple[Checked, float]:
        """The same, and a value that no point of a whole space exceeds, without any search."""
        return self.checked(X), math.inf


class ReadEvaluator(Evaluator):
    """A function that we have read, and so can score and differentiate without calling it."""

    quantities: Quantities

    def graded(self, X: Floats) -> ValueAndGrad:
        raise NotImplementedError

    def scores(self, X: Floats) -> Floats:
        return self.graded(X)[0]

    def gradients(self, X: Floats) -> tuple[Floats, Floats]:
        scores, find_gradients = self.graded(X)
        return scores, find_gradients()

    def rates(self, X: Floats) -> Floats:
        return np.mean([gp.rates(X) for gp in self.quantities.processes], axis=0)


class FormulaEvaluator(ReadEvaluator):
    """An analytic function. BoTorch's know no pending points, so `plain` is read without them."""

    def __init__(
        self, inspection: Inspection, pending: Floats, own: Formula, plain: Formula
    ) -> None:
        super().__init__(inspection, pending, "" if own.has_cutoff_rule else inspection.name)
        self.own, self.plain, self.quantities = own, plain, own.quantities
        self.formula = own if own.has_cutoff_rule else None
        self.falls_with_pending = own.rises_with_variance

    def graded(self, X: Floats) -> ValueAndGrad:
        return self.own.at(X)

    def nearby(self, probes: Floats) -> NearbyScores | None:
        return nearby_scores(self.own, probes)

    def ceilings(self, points: Callable[[], Floats], moments: Moments) -> Floats:
        return self.own.scores(moments(self.quantities))

    def value_of(self, score: float) -> float:
        return self.own.value(score)

    def checked(self, X: Floats, objective: Objective | None = None) -> Checked:
        own, plain = self.own, self.plain
        moments = (objective or own.quantities).moments(X)
        ours = own.value(float(own.scores(moments[:1])[0]))
        if isinstance(self.inspection.original, AnalyticAcquisitionFunction):
            values, precision = self.inspection.precise.quiet_values(X), EPSILON
        else:
            values, precision = self.values(X), torch.finfo(self.inspection.dtype).eps
        if plain is own or not len(own.quantities.anchors):
            check_values(own, moments, values, precision)
            return Checked(values[0], ours, allowed_gap(own, ours, values[0], precision))
        check_values(plain, plain.quantities.moments(X), values, precision)
        return Checked(ours, ours, own.tolerance(ours))

    def bounded(self, X: Floats, expander: Expander) -> tuple[Checked, float]:
        return self.checked(X), bound_over(self.own, expander)


def bound_over(formula: Formula, expander: Expander) -> float:
    return formula.value(formula.score_bound(*prior_ranges(formula.quantities, expander)))


def nearby_scores(formula: Formula, probes: Floats) -> NearbyScores | None:
    if not Nearby.serves(formula.quantities):
        return None
    nearby = Nearby(formula.quantities, probes)
    return lambda *changes: formula.scores(nearby.moments(*changes))
