"""Check our reading of a function against the caller's own, at an answer and some other points."""

from dataclasses import dataclass

import numpy as np
import torch
from botorch.acquisition.analytic import AnalyticAcquisitionFunction

from botorch_ilp.picking.bounds import SAMPLE_ROUNDING, is_unsure
from botorch_ilp.picking.function import PickFunction
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.problem import Objective
from botorch_ilp.problem.unreadable import mismatch
from botorch_ilp.reading.check import allowed_gap, check_values

# An estimate takes a sharp maximum where BoTorch smooths, and so may be off by this share.
_SMOOTHING_ERROR = 0.1
# Its fat tail may add this share of the size of the utilities.
_TAIL_ERROR = 1e-4


@dataclass(frozen=True)
class Checked:
    """A point's value, our own reckoning of it, and the gap above it that counts as proved."""

    value: float
    ours: float
    allowed_gap: float = 0.0

    @classmethod
    def by_caller(cls, value: float) -> "Checked":
        """For a value that the caller's function gave, with no formula of ours behind it."""
        return cls(value=value, ours=value)


def check(function: PickFunction, X: Floats, objective: Objective | None = None) -> Checked:
    """The result for `X[0]`. Raises `UnreadableError` unless the caller agrees at all of `X`.

    Given a solver's `objective`, it is that one's tables and formula that must agree.
    """
    if function.analytic is not None:
        return _check_analytic(function, function.analytic, X, objective)
    if function.formula is not None:
        return _check_sampled_formula(
            function, objective.formula if objective else function.formula, X, objective
        )
    values = function.values(X if function.is_monte_carlo else X[:1])
    if function.is_monte_carlo:
        _check_estimates(function, X, values)
    return Checked.by_caller(float(values[0]))


def _check_analytic(
    function: PickFunction, formula: Formula, X: Floats, objective: Objective | None
) -> Checked:
    inspection = function.inspection
    moments = (objective or formula.quantities).moments(X)
    ours = formula.value(float(formula.scores(moments[:1])[0]))
    if isinstance(inspection.original, AnalyticAcquisitionFunction):
        values = inspection.precise.quiet_values(X)
        precision = EPSILON
    else:
        values = function.values(X)
        precision = torch.finfo(inspection.dtype).eps
    without_pending = function.without_pending
    assert without_pending is not None
    if without_pending is formula or not len(formula.quantities.anchors):
        check_values(formula, moments, values, precision)
        return Checked(values[0], ours, allowed_gap(formula, ours, values[0], precision))
    # The caller's function cannot tell the value given pending points, but vouches for the model.
    check_values(without_pending, without_pending.quantities.moments(X), values, precision)
    return Checked(ours, ours, formula.tolerance(ours))


def _check_sampled_formula(
    function: PickFunction, formula: Formula, X: Floats, objective: Objective | None
) -> Checked:
    values = function.values(X)
    moments = (objective or formula.quantities).moments(X)
    has_jitter = formula.is_unsure(moments)
    if has_jitter.any():  # BoTorch's jitter then depends on all the points of a call.
        values[0] = function.values(X[:1])[0]
    precision = torch.finfo(function.inspection.dtype).eps
    check_values(formula, moments, values, precision)
    ours = values[0] if has_jitter[0] else formula.value(float(formula.scores(moments[:1])[0]))
    return Checked(values[0], ours, allowed_gap(formula, ours, values[0], precision))


def _check_estimates(function: PickFunction, X: Floats, values: Floats) -> None:
    scorer = function.scorer
    first = function.members[0]
    ours = np.array([scorer.value_of(score) for score in scorer.scores(X)])
    both = np.exp([ours, values]) if first.smoothing.is_logarithm else np.array([ours, values])
    allowed_share = _SMOOTHING_ERROR + SAMPLE_ROUNDING[function.inspection.dtype]
    allowed = allowed_share * np.abs(both).max(axis=0) + _TAIL_ERROR * first.unit
    is_off = np.abs(both[0] - both[1]) > allowed + first.smoothing.tau
    if not is_off.any():
        return
    for member in function.members:
        is_off &= ~is_unsure(function, member, member.quantities.moments(X))
    if is_off.any():
        raise mismatch(values[is_off][0], ours[is_off][0])
