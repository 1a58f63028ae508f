"""One run's settings and record, with the models that were last fitted to it."""

import math

import torch
from botorch.exceptions import UnsupportedError

from botorch_ilp.errors import EmptySearchSpaceError
from botorch_ilp.lazy import cached_property
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.proposals import Solving, best_proposal, random_proposal
from botorch_ilp.loop.record import Record, Step
from botorch_ilp.loop.standings import Standings
from botorch_ilp.loop.surrogate import Surrogate, fit_surrogate
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.status import Status


class _Fits:
    """What follows from a record's results, each part computed when it is first needed."""

    def __init__(self, plan: Plan, record: Record) -> None:
        self.plan, self.record = plan, record

    @cached_property
    def standings(self) -> Standings:
        return Standings.of(self.plan, self.record)

    @cached_property
    def surrogate(self) -> Surrogate:
        return fit_surrogate(self.plan, self.record, self.standings)


class Campaign:
    def __init__(self, plan: Plan, record: Record, solving: Solving) -> None:
        self.plan, self.record, self.solving = plan, record, solving
        self._fits: _Fits | None = None

    def __getstate__(self) -> dict[str, object]:
        """A model's caches cannot be copied or pickled."""
        return vars(self) | {"_fits": None}

    @property
    def standings(self) -> Standings:
        return self._fits_to(self.record).standings

    def propose(self, record: Record) -> tuple[Floats, Step | None] | None:
        """The next point after `record` and how it was chosen, or `None` if none is left."""
        plan = self.plan
        try:
            if record.num_points < plan.n_initial:
                return random_proposal(plan, record, self.solving.time_limit), None
            if record.is_lost(plan.signs).all():  # There is nothing to fit a model to.
                x = random_proposal(plan, record, self.solving.time_limit)
                return x, _unguided_step(x)
            return best_proposal(plan, record, self._fits_to(record).surrogate, self.solving)
        except EmptySearchSpaceError:
            if not record.num_points:
                raise
            return None

    def best(self) -> tuple[Floats, float] | None:
        """The best feasible point that was told, and its outcome."""
        if len(self.plan.signs) > 1:
            raise UnsupportedError(
                "Several objectives have no one best point. Use `pareto_X` and `pareto_Y`."
            )
        fits = self._fits_to(self.record)
        if not len(ranking := fits.standings.ranking()):
            return None
        row = fits.surrogate.best_row if self.plan.allow_repeats else ranking[0]
        return fits.record.X[row], float(fits.standings.objectives[row, 0])

    def _fits_to(self, record: Record) -> _Fits:
        if self._fits is None or self._fits.record.Y is not record.Y:
            self._fits = _Fits(self.plan, record)
        return self._fits


def _unguided_step(x: Floats) -> Step:
    return Step(
        margin=1,
        value=math.nan,
        bound=math.inf,
        gap=math.inf,
        certified=False,
        seconds=0.0,
        point=torch.tensor(x),
        status=Status.NOT_ATTEMPTED,
    )
