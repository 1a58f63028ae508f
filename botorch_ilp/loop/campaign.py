"""One run's settings and record, with the model that was last fitted to it."""

import math

from botorch.exceptions import UnsupportedError

from botorch_ilp.errors import EmptySearchSpaceError
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.proposals import Solving, best_proposal, random_proposal
from botorch_ilp.loop.record import Record, Step
from botorch_ilp.loop.surrogate import Surrogate, fit_surrogate
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.region import same_value

# A point drawn at random because every evaluation so far has failed or is pending.
_UNGUIDED = Step(1, math.nan, math.inf, math.inf, certified=False, seconds=0.0)


class Campaign:
    def __init__(self, plan: Plan, record: Record, solving: Solving) -> None:
        self.plan, self.record, self.solving = plan, record, solving
        self._fitted: tuple[Floats, Surrogate] | None = None

    def __getstate__(self) -> dict[str, object]:
        """A model's caches cannot be copied or pickled."""
        return vars(self) | {"_fitted": None}

    def propose(self, record: Record) -> Record | None:
        """`record` with one more pending point, or `None` if the space is used up."""
        plan, is_starting = self.plan, record.num_points < self.plan.n_initial
        try:
            if is_starting or record.is_lost(plan.signs).all():
                x = random_proposal(plan, record, self.solving.time_limit)
                return record.asked(x, None if is_starting else _UNGUIDED)
            return record.asked(*best_proposal(plan, record, self._surrogate(record), self.solving))
        except EmptySearchSpaceError:
            if not record.num_points:
                raise
            return None

    def best(self) -> tuple[Floats, float] | None:
        record = self.record
        if len(self.plan.signs) > 1:
            raise UnsupportedError(
                "Several objectives have no one best point. Use `pareto_X` and `pareto_Y`."
            )
        if not len(ranking := record.ranking(self.plan.signs)):
            return None
        if not self.plan.allow_repeats:
            return record.X[ranking[0]], float(record.Y[ranking[0], 0])
        x = record.X[self._surrogate(record).best_row]
        is_repeat = same_value(record.X, x).all(axis=1) & ~record.has_failed
        return x, float(record.Y[is_repeat, 0].mean())

    def _surrogate(self, record: Record) -> Surrogate:
        if self._fitted is None or self._fitted[0] is not record.Y:
            self._fitted = record.Y, fit_surrogate(self.plan, record)
        return self._fitted[1]
