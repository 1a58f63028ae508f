"""What we know of the acquisition function for one pick, given the points that are pending.

To *read* a function is to rebuild it in NumPy from its model's parameters. An analytic function
is read exactly. A Monte Carlo one is read as an estimate, and sometimes as an exact formula too.
Any other can only be called.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from botorch_ilp.lazy import cached_property
from botorch_ilp.picking.scorers import AnyScorer, CallerScorer, FormulaScorer, SampledScorer
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.problem.acquisitions.sampled import Sampled
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.reading.acquisitions.families import read_acquisition
from botorch_ilp.reading.held import accepts_pending
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.private_copy import PrivateCopy

_WITH_PENDING = " with pending points, which follow the candidate in its samples"


@dataclass(frozen=True, eq=False)
class PickFunction:
    """Each `..._reason` names a part that no solver can encode, or is empty.

    Attributes:
        pending: `p x d`: the call's pending points, and the earlier picks.
        unsupported_reason: Why there is no `formula`.
        later_unsupported_reason: Why there will be none once more points are pending.
        opaque_reason: An objective or an outcome transform that we can only call.
        formula: The exact form that a solver can bound, if there is one.
        analytic: The exact form of an analytic function, whether or not it can be bounded.
        without_pending: The same as BoTorch computes it, whose analytic functions know no
            pending points. It is `analytic` itself where those make no difference.
        members: A Monte Carlo function, once for each member of an ensemble.
    """

    inspection: Inspection
    pending: Floats
    unsupported_reason: str = ""
    later_unsupported_reason: str = ""
    opaque_reason: str = ""
    formula: Formula | None = None
    analytic: Formula | None = None
    without_pending: Formula | None = None
    members: Sequence[Sampled] = ()

    @property
    def is_read(self) -> bool:
        return self.analytic is not None or self.is_monte_carlo

    @property
    def is_monte_carlo(self) -> bool:
        """Whether it has been read as a Monte Carlo function."""
        return bool(self.members)

    @cached_property
    def quantities(self) -> Quantities | None:
        """What our own scores depend on, if the function is read."""
        if self.analytic is not None:
            return self.analytic.quantities
        if not self.members:
            return None
        if not self.inspection.members:
            return self.members[0].quantities
        # These only name the processes. With loadings, they would grow as (members x anchors)^2.
        posteriors = [member.sampler.posterior for member in self.members]
        return Quantities.joined([Quantities.marginal(p, self.pending[:0]) for p in posteriors])

    @cached_property
    def scorer(self) -> AnyScorer:
        """The quickest way to score it."""
        exact = self.analytic or self.formula
        prefers_estimate = any(member.is_quicker_than_formula for member in self.members)
        if exact is not None and not prefers_estimate:
            return FormulaScorer(exact)
        return SampledScorer(self.members) if self.members else CallerScorer(lambda: self.private)

    @cached_property
    def private(self) -> PrivateCopy:
        """The caller's function with the pending points. Making it can take long."""
        return self.inspection.with_pending(self.pending)

    def values(self, X: Floats) -> Floats:
        """By the caller's function, at `n x d` points."""
        return self.private.quiet_values(X)


def read_function(inspection: Inspection, pending: Floats) -> PickFunction:
    """Raises `UnreadableError` at a part that cannot be read."""
    reading = read_acquisition(inspection, pending)
    if isinstance(reading, Formula):
        return _analytic(inspection, pending, reading)
    return _monte_carlo(inspection, pending, reading)


def _analytic(inspection: Inspection, pending: Floats, formula: Formula) -> PickFunction:
    without_pending: Formula | Sequence[Sampled] = formula
    if len(pending) and not accepts_pending(inspection.original):
        without_pending = read_acquisition(inspection, pending[:0])
    assert isinstance(without_pending, Formula)
    return PickFunction(
        inspection,
        pending,
        unsupported_reason="" if formula.has_cutoff_rule else inspection.name,
        formula=formula if formula.has_cutoff_rule else None,
        analytic=formula,
        without_pending=without_pending,
    )


def _monte_carlo(
    inspection: Inspection, pending: Floats, members: Sequence[Sampled]
) -> PickFunction:
    first = members[0]
    reason = inspection.name
    if first.unproved_part:
        reason += f" with {first.unproved_part}"
    elif first.sampler.num_after:
        reason += _WITH_PENDING
    if inspection.members:
        reason += " on an ensemble"
    is_incremental = _adds_pending_to_baseline(inspection.original)
    function = PickFunction(
        inspection,
        pending,
        unsupported_reason=reason,
        later_unsupported_reason="" if is_incremental else inspection.name + _WITH_PENDING,
        opaque_reason=first.outcomes.unsupported_reason or "",
        formula=None if inspection.members else first.formula(inspection.tolerance),
        members=members,
    )
    _ = function.private  # Take the very copy that was read, before the inspection drops it.
    return function


def _adds_pending_to_baseline(function: object) -> bool:
    """If so, they come before the candidate in its samples, and a later pick is like the first.

    A noisy hypervolume does so at once, unless `max_iep` lets some of them wait.
    """
    caches_all = getattr(function, "cache_pending", False) and not getattr(function, "_max_iep", 0)
    return bool(getattr(function, "incremental", False) or caches_all)
