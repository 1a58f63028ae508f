"""Score points for one pick: by our own formula if we have one, or by the caller's function."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from botorch.acquisition.analytic import AnalyticAcquisitionFunction

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.expander import Expander
from botorch_ilp.problem.gains import ExactGains, Gains, SampledGains
from botorch_ilp.problem.predictions import moments_at
from botorch_ilp.problem.quantities import Quantities
from botorch_ilp.problem.ranges import prior_ranges
from botorch_ilp.problem.unreadable import mismatch
from botorch_ilp.reading.check import allowed_gap, check_values
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.solvers.local.scorer import Scorer
from botorch_ilp.solvers.schedule import one_off_work

Moments = Callable[[Quantities], Floats]

# A ceiling is raised by this share, for the rounding in BoTorch's own samples.
_SLACK = {torch.float64: 1e-4, torch.float32: 5e-2}
# This near to where BoTorch adds jitter, rounding can exceed that share.
_UNSURE_MARGIN = {torch.float64: 300, torch.float32: 30}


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
        obstacle: Otherwise the reason, as a part that cannot be encoded.
        opaque_part: An objective or a transform that we can only call.
        is_exact: Whether the ceilings are the scores, so that nothing needs a second look.
    """

    quantities: Quantities | None = None
    formula: Formula | None = None
    is_exact, opaque_part = True, ""

    def __init__(self, inspection: Inspection, pending: Floats, obstacle: str = "") -> None:
        self.inspection, self.pending, self.obstacle = inspection, pending, obstacle

    @cached_property
    def values(self) -> Callable[[Floats], Floats]:
        return self.inspection.with_pending(self.pending).quiet_values

    @property
    def scorer(self) -> Scorer:
        return Scorer(self.values, self.inspection.with_pending(self.pending).gradient)

    @property
    def falls_with_pending(self) -> bool:
        """Whether these scores are ceilings for those of later picks."""
        return False

    def ceilings(self, points: Callable[[], Floats], moments: Moments) -> Floats:
        """At least the scores of some points. Both arguments work only when they are called."""
        return self.values(points())

    def value_of(self, score: float) -> float:
        return score

    def checked(self, X: Floats, moments: Floats | None = None) -> Checked:
        """For `X[0]`. Raises `UnreadableError` unless the function agrees with us at all of `X`.

        `moments` are those of the formula, as a solver's tables give them.
        """
        value = float(self.values(X[:1])[0])
        return Checked(value, value)

    def bound_over(self, expander: Expander) -> float:
        """A value that no point of a whole space exceeds, without any search."""
        return math.inf

    def gains(self) -> Gains | None:
        """What further points add to a batch, if we can tell without reading the function anew."""
        return None


class FormulaEvaluator(Evaluator):
    """An analytic function. BoTorch's know no pending points, so `plain` is read without them."""

    def __init__(
        self, inspection: Inspection, pending: Floats, own: Formula, plain: Formula
    ) -> None:
        super().__init__(inspection, pending, "" if own.has_goal else inspection.name)
        self.own, self.plain, self.quantities = own, plain, own.quantities
        self.formula = own if own.has_goal else None

    @property
    def scorer(self) -> Scorer:
        return Scorer(lambda X: self.own.scores(moments_at(self.own.quantities, X)))

    @property
    def falls_with_pending(self) -> bool:
        return self.own.rises_with_variance

    def ceilings(self, points: Callable[[], Floats], moments: Moments) -> Floats:
        return self.own.scores(moments(self.own.quantities))

    def value_of(self, score: float) -> float:
        return self.own.value(score)

    def checked(self, X: Floats, moments: Floats | None = None) -> Checked:
        own, plain = self.own, self.plain
        moments = moments_at(own.quantities, X) if moments is None else moments
        ours = own.value(float(own.scores(moments[:1])[0]))
        if isinstance(self.inspection.original, AnalyticAcquisitionFunction):
            values, precision = self.inspection.precise.quiet_values(X), EPSILON
        else:
            values, precision = self.values(X), torch.finfo(self.inspection.dtype).eps
        if plain is own or not len(own.quantities.anchors):
            check_values(own, moments, values, precision)
            return Checked(values[0], ours, allowed_gap(own, ours, values[0], precision))
        check_values(plain, moments_at(plain.quantities, X), values, precision)
        return Checked(ours, ours, own.tolerance(ours))

    def bound_over(self, expander: Expander) -> float:
        return self.own.value(self.own.score_bound(*prior_ranges(self.own.quantities, expander)))

    def gains(self) -> Gains | None:
        return ExactGains(self.own) if self.own.takes_pending_as_observed else None


class SampledEvaluator(Evaluator):
    """A Monte Carlo function under its own base samples. We estimate it, but it decides."""

    is_exact = False

    def __init__(self, inspection: Inspection, pending: Floats, function: Sampled) -> None:
        name = inspection.name
        if function.sampler.num_after:
            name += " with pending points, which follow the candidate in its samples"
        super().__init__(inspection, pending, name)
        self.opaque_part = function.outcomes.obstacle or ""
        self.function, self.quantities = function, function.sampler.quantities
        self.formula, self._slack = function.formula(inspection.tolerance), _SLACK[inspection.dtype]

    @property
    def scorer(self) -> Scorer:
        if (formula := self.formula) is not None:
            return Scorer(lambda X: formula.scores(moments_at(formula.quantities, X)))
        return Scorer(lambda X: self.estimates(lambda: X, partial(moments_at, X=X)))

    def ceilings(self, points: Callable[[], Floats], moments: Moments) -> Floats:
        """They are infinite where only the function itself can tell."""
        sampler = self.function.sampler
        own = moments(sampler.quantities)
        ceilings = self.estimates(points, lambda _: own)
        ceilings[sampler.is_unsure(own, _UNSURE_MARGIN[self.inspection.dtype])] = np.inf
        return ceilings

    def checked(self, X: Floats, moments: Floats | None = None) -> Checked:
        values, formula = self.values(X), self.formula
        if formula is None or moments is None:
            return checked_by_ceilings(self, X, values)
        if formula.is_unsure(moments).any():  # BoTorch's jitter then depends on the whole call.
            values[0] = self.values(X[:1])[0]
        precision, ours = torch.finfo(self.inspection.dtype).eps, values[0]
        check_values(formula, moments, values, precision)
        if not formula.is_unsure(moments)[0]:
            ours = formula.value(float(formula.scores(moments[:1])[0]))
        return Checked(values[0], ours, allowed_gap(formula, ours, values[0], precision))

    def bound_over(self, expander: Expander) -> float:
        if not self.function.is_affine:
            return math.inf
        with one_off_work():
            from botorch_ilp.solvers.pool.ceilings import ceiling_over
        ranges = prior_ranges(self.function.sampler.quantities, expander)
        return ceiling_over(self.function, *ranges, self._slack)

    def gains(self) -> Gains | None:
        return SampledGains(self.function)

    def estimates(self, points: Callable[[], Floats], moments: Moments) -> Floats:
        with one_off_work():
            from botorch_ilp.solvers.pool.ceilings import ceilings_at  # Numba is slow to import.
        own = moments(self.function.sampler.quantities)
        X = own[:, :0] if self.function.is_affine else points()
        return ceilings_at(self.function, own, X, self._slack)


def checked_by_ceilings(evaluator: Evaluator, X: Floats, values: Floats) -> Checked:
    ceilings = evaluator.ceilings(lambda: X, partial(moments_at, X=X))
    if (is_above := values > ceilings).any():
        raise mismatch(values[is_above][0], ceilings[is_above][0])
    return Checked(values[0], values[0])
