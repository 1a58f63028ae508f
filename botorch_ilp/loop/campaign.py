"""One optimisation run: its settings, its record, and the models that were last fitted to it.

`ILPBO` and the Optuna sampler both get their points from a `Campaign`.
"""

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
    """The standings and the surrogate of one set of results, each computed on first use."""

    def __init__(self, plan: Plan, record: Record) -> None:
        self.plan = plan
        self.record = record

    @cached_property
    def standings(self) -> Standings:
        return Standings.of(self.plan, self.record)

    @cached_property
    def surrogate(self) -> Surrogate:
        return fit_surrogate(self.plan, self.record, self.standings)


class Campaign:
    """Proposes points, and refits its models only when there are new results.

    Attributes:
        plan: The settings that decide which points are proposed.
        record: The evaluated and the pending points. The caller replaces it as the run goes on.
        solving: The solver, its time limit and its options.
    """

    def __init__(self, plan: Plan, record: Record, solving: Solving) -> None:
        self.plan = plan
        self.record = record
        self.solving = solving
        self._fits: _Fits | None = None

    def __getstate__(self) -> dict[str, object]:
        """Leave out the fitted models, whose caches cannot be copied or pickled."""
        return vars(self) | {"_fits": None}

    @property
    def standings(self) -> Standings:
        """Which of the results are feasible, and how they rank."""
        return self._fits_to(self.record).standings

    def propose(self, record: Record) -> tuple[Floats, Step | None] | None:
        """Choose the point that follows `record`, without recording it.

        The record is an argument so that a caller can build a whole batch before keeping any of it.

        Returns:
            The point's `d` values and how it was chosen, which is `None` for a starting point.
            If the space is used up, only `None`.

        Raises:
            EmptySearchSpaceError: If the space is empty before any point is taken.
        """
        plan = self.plan
        try:
            if record.num_points < plan.n_initial:
                return random_proposal(plan, record, self.solving.time_limit), None
            if record.has_only_failed(plan.num_objectives).all():  # No model can be fitted yet.
                x = random_proposal(plan, record, self.solving.time_limit)
                return x, _random_step(x)
            return best_proposal(plan, record, self._fits_to(record).surrogate, self.solving)
        except EmptySearchSpaceError:
            if not record.num_points:
                raise
            return None

    def best(self) -> tuple[Floats, float] | None:
        """Return the `d` values of the best feasible point and its objective, or `None`."""
        if self.plan.num_objectives > 1:
            raise UnsupportedError(
                "Several objectives have no one best point. Use `pareto_X` and `pareto_Y`."
            )
        fits = self._fits_to(self.record)
        ranking = fits.standings.ranking()
        if not len(ranking):
            return None
        # Repeats mean noisy measurements, so the model then says which point is best.
        row = fits.surrogate.best_row if self.plan.allow_repeats else ranking[0]
        return fits.record.X[row], float(fits.standings.objectives[row, 0])

    def _fits_to(self, record: Record) -> _Fits:
        # A record is immutable, and passes on the very same `Y` until a result is added.
        if self._fits is None or self._fits.record.Y is not record.Y:
            self._fits = _Fits(self.plan, record)
        return self._fits


def _random_step(x: Floats) -> Step:
    """The entry in the history for a point that was drawn at random, for want of a model."""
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
