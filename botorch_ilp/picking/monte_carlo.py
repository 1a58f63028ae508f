"""Score a Monte Carlo function. On an ensemble, it is the mean over the members."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import torch

from botorch_ilp.clock import one_off_work
from botorch_ilp.picking.evaluators import Checked, Moments, ReadEvaluator, bound_over
from botorch_ilp.problem.acquisitions.gain import Gain
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.acquisitions.whole import WholeGain
from botorch_ilp.problem.arrays import Bools, Floats, ValueAndGrad, mean_of, shares_of
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.problem import Objective
from botorch_ilp.problem.tables.expander import Expander
from botorch_ilp.problem.tables.ranges import prior_ranges
from botorch_ilp.problem.unreadable import mismatch
from botorch_ilp.reading.check import allowed_gap, check_values
from botorch_ilp.reading.inspection import Inspection

# A ceiling is raised by this share, for the rounding in BoTorch's own samples.
_SLACK = {torch.float64: 1e-4, torch.float32: 5e-2}
# This near to where BoTorch adds jitter, rounding can exceed that share.
_UNSURE_MARGIN = {torch.float64: 300, torch.float32: 30}
# Sharp scores may be off by the first share of a value, plus the second of the utilities' size.
_SMOOTHING, _TAIL = 0.1, 1e-4
_FOLLOWERS = " with pending points, which follow the candidate in its samples"


class SampledEvaluator(ReadEvaluator):
    """Under fixed base samples. We estimate the function, but it decides."""

    is_exact = False

    def __init__(self, inspection: Inspection, pending: Floats, members: Sequence[Sampled]) -> None:
        self.members, first = members, members[0]
        super().__init__(
            inspection, pending, inspection.name + _FOLLOWERS * bool(first.sampler.num_after)
        )
        self.opaque_part, self._slack = (
            first.outcomes.unsupported_reason or "",
            _SLACK[inspection.dtype],
        )
        if not getattr(inspection.original, "incremental", False):
            self.later_obstacle = inspection.name + _FOLLOWERS
        if inspection.members:
            self.unsupported_reason += " on an ensemble"
            # Only to name the processes. With loadings, they would grow as (members x anchors)^2.
            parts = [Quantities.marginal(own.sampler.posterior, pending[:0]) for own in members]
            self.quantities = Quantities.joined(parts)
        else:
            self.quantities, self.formula = first.quantities, first.formula(inspection.tolerance)

    def by_own_samples(self, X: Floats) -> "SampledEvaluator":
        """What a point gains, once `X` is pending too. Only its scores are of use."""
        gains = [own if isinstance(own, Gain) else Gain.of(own) for own in self.members]
        pending = np.vstack([self.pending, X])
        return SampledEvaluator(self.inspection, pending, [own.with_points(X) for own in gains])

    def graded(self, X: Floats) -> ValueAndGrad:
        return (
            (self.formula.at(X))
            if self.formula
            else self.averaged([own.at(X) for own in self.members])
        )

    def averaged(self, parts: Sequence[ValueAndGrad]) -> ValueAndGrad:
        """The members' scores and gradients as one."""
        scores, are_logarithms = np.array([own for own, _ in parts]), self.members[0].has_log_scores

        def gradients() -> Floats:
            shares = shares_of(scores) if are_logarithms else np.full(scores.shape, 1 / len(parts))
            return np.einsum("mn,mn...->n...", shares, [own() for _, own in parts])

        return parts[0] if len(parts) == 1 else (mean_of(list(scores), are_logarithms), gradients)

    def value_of(self, score: float) -> float:
        if self.formula:
            return self.formula.value(score)
        return float(self._mean([member.value(score) for member in self.members]))

    def ceilings(self, points: Callable[[], Floats], moments: Moments) -> Floats:
        """They are infinite where only the function itself can tell."""
        with one_off_work():
            from botorch_ilp.solvers.lists.upper_bounds import (
                upper_bounds_at,  # Numba is slow to import.
            )
        points, parts = cache(points), []
        for member in self.members:
            own = moments(member.quantities)
            parts.append(
                upper_bounds_at(
                    member, own, own[:, :0] if member.is_affine else points(), self._slack
                )
            )
            parts[-1][self._is_unsure(member, own)] = np.inf
        return self._mean(parts)

    def checked(self, X: Floats, objective: Objective | None = None) -> Checked:
        values, formula = self.values(X), (objective or self).formula
        if formula is None:
            self._check_estimates(X, values)
            return Checked(values[0], values[0])
        moments = (objective or formula.quantities).moments(X)
        if formula.is_unsure(moments).any():  # BoTorch's jitter then depends on the whole call.
            values[0] = self.values(X[:1])[0]
        precision, ours = torch.finfo(self.inspection.dtype).eps, values[0]
        check_values(formula, moments, values, precision)
        if not formula.is_unsure(moments)[0]:
            ours = formula.value(float(formula.scores(moments[:1])[0]))
        return Checked(values[0], ours, allowed_gap(formula, ours, values[0], precision))

    def bounded(self, X: Floats, expander: Expander) -> tuple[Checked, float]:
        if self.formula and (bound := bound_over(self.formula, expander)) < math.inf:
            return self.checked(X), bound
        if not self.members[0].is_affine:
            return self.checked(X), math.inf
        with one_off_work():
            from botorch_ilp.solvers.lists.upper_bounds import upper_bound_over
        values, ceilings = self.values(X), self.ceilings(lambda: X, lambda own: own.moments(X))
        if (is_above := values > ceilings).any():
            raise mismatch(values[is_above][0], ceilings[is_above][0])
        bounds = [
            upper_bound_over(own, *prior_ranges(own.quantities, expander), self._slack)
            for own in self.members
        ]
        return Checked(values[0], values[0]), float(self._mean(bounds))

    def _check_estimates(self, X: Floats, values: Floats) -> None:
        ours, first = np.array([self.value_of(score) for score in self.scores(X)]), self.members[0]
        sizes = np.exp([ours, values]) if first.smoothing.is_logarithm else np.array([ours, values])
        allowed = (_SMOOTHING + self._slack) * np.abs(sizes).max(axis=0) + _TAIL * first.unit
        is_off = np.abs(sizes[0] - sizes[1]) > allowed + first.smoothing.tau
        for member in self.members if is_off.any() else ():
            is_off &= ~self._is_unsure(member, member.quantities.moments(X))
        if is_off.any():
            raise mismatch(values[is_off][0], ours[is_off][0])

    def _is_unsure(self, member: Sampled, moments: Floats) -> Bools:
        return member.sampler.is_unsure(moments, _UNSURE_MARGIN[self.inspection.dtype])

    def _mean(self, values: Sequence[Floats | float]) -> Floats:
        return mean_of(values, self.members[0].smoothing.is_logarithm)


class WholeEvaluator(SampledEvaluator):
    """Scores `n x q x d` batches, by samples of our own."""

    def __init__(self, gains: SampledEvaluator, q: int) -> None:
        super().__init__(gains.inspection, gains.pending, gains.members)
        self._wholes = [WholeGain(own, q) for own in gains.members if isinstance(own, Gain)]

    def graded(self, X: Floats) -> ValueAndGrad:
        return self.averaged([own.at(X) for own in self._wholes])

    def rates(self, X: Floats) -> Floats:
        return super().rates(X.reshape(-1, X.shape[2])).reshape(X.shape)
