"""Optimise a batch as a whole. Nothing is proved.

All the points of a batch climb at once, as one row of the *variables* of a `BatchDomain`. On a box
many batches do so together, from `batch_starts.py`. Elsewhere the start is the greedy batch, and
after the climb come *exchanges*, in which each point is picked again given the others. Under a
constraint across the batch, a box takes both ways.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from botorch.exceptions import UnsupportedError

from botorch_ilp.arguments.constraints import slacks_at
from botorch_ilp.errors import EmptySearchSpaceError
from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.batch_starts import batch_starts
from botorch_ilp.picking.checks import check
from botorch_ilp.picking.greedy import GreedySearch
from botorch_ilp.picking.grid import Grid
from botorch_ilp.picking.joint_scorers import OnePointScorer, VariablesScorer
from botorch_ilp.picking.pick import Pick
from botorch_ilp.picking.post_processing import NUM_OPTIMA, post_processed
from botorch_ilp.picking.schedule import BatchSchedule
from botorch_ilp.picking.scorers import AnyScorer, CallerScorer, GainScorer
from botorch_ilp.picking.shortage import found_point
from botorch_ilp.picking.strategy import Method, Strategy
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.batch_domain import BatchDomain
from botorch_ilp.problem.domain.region import LinearRows
from botorch_ilp.problem.status import Status
from botorch_ilp.reading.pending import with_pending
from botorch_ilp.reading.priors import OpaquePrior
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.lbfgs import ROUGH_TOLERANCE
from botorch_ilp.solvers.local.scorer import Scorer
from botorch_ilp.solvers.local.search import LocalSearch

# BoTorch's hypervolume of a batch has a term for each subset. Past this size we only estimate it.
MAX_JOINT_VOLUMES = 10

# The share of a local search's usual effort for the whole batch, where there is a start.
_BATCH_EFFORT = 0.2
# The same for one point of it.
_POINT_EFFORT = 0.2
# Each point is picked again up to this many times.
_MAX_EXCHANGE_ROUNDS = 3
# Another round follows only one that has gained this much in a logarithm.
_MIN_ROUND_GAIN = 5e-3
# Where the points share a column, the batch starts from the values of this many of them in turn.
_MAX_STARTS = 8
# About this many points of the greedy search's shortlist are warm starts for an exchange.
_NUM_WARM_STARTS = 128
# Of this many post-processed batches, the best by our scores, the caller's function chooses.
_NUM_FINALISTS = 4
# The number of our own samples by which a batch is judged.
_NUM_SAMPLES = 1024
# They are too few for a finer ascent than this to mean anything.
_TOLERANCE = 1e-4


def pick_jointly(
    empty: Batch, grid: Grid, budget: Budget, strategy_for: Callable[[Batch], Strategy]
) -> list[Pick]:
    """The picks, each with the whole batch's value. There are fewer if the space runs out."""
    request = empty.request
    function = empty.function
    strategy = strategy_for(empty)
    refinement = JointRefinement(empty, request.q)
    refinement.check_takes(grid.some_points(request.q))
    greedy_points = empty.points
    shortlist = empty.points
    pooled = refinement.pooled_starts(budget)
    needs_greedy = request.beats_sequential or not refinement.trusts(pooled)
    if strategy.method is Method.REFINE_GREEDY_BATCH and needs_greedy:
        schedule = BatchSchedule(budget.share(budget.settings.greedy_share), request.q)
        greedy = GreedySearch(grid.space.d, schedule, strategy_for)
        greedy_points = np.array([pick.x for pick in greedy.fill(empty)])
        if not len(greedy_points):
            return []
        shortlist = greedy.shortlist.X
    some_points = np.vstack([greedy_points, *pooled[:1]])
    if function.is_read and len(some_points):
        check(function, grid.with_probes(some_points[0], function.quantities))
    if 0 < len(greedy_points) < request.q:
        if request.across.names:  # A constraint counts on all `q` points.
            greedy_points = np.resize(greedy_points, (request.q, grid.space.d))
        else:
            refinement = JointRefinement(empty, len(greedy_points))
            pooled = pooled[:0]
    points, value = refinement.best(greedy_points, pooled, shortlist, budget)
    status = strategy.unproved_status if math.isfinite(value) else Status.NOT_A_NUMBER
    is_cut = not budget.seconds_left
    reason = strategy.unsupported_reason
    return [
        Pick(x, value, math.inf, status, unsupported_reason=reason, is_cut=is_cut) for x in points
    ]


class JointRefinement:
    """The search for `q` points together, after the call's pending ones."""

    def __init__(self, empty: Batch, q: int) -> None:
        self._empty = empty
        self._q = q
        self._domain = _batch_domain(empty, q)
        function = empty.function
        self._gain: GainScorer | None = None
        self._scorer: AnyScorer
        self._is_too_long_to_call = False
        if function.is_monte_carlo:
            self._gain = GainScorer.of(function.members, _NUM_SAMPLES)
            self._scorer = self._gain.for_sets(q)
            self._private = function.private.branch()
            first = function.members[0]
            is_long = q + first.sampler.num_after > MAX_JOINT_VOLUMES
            self._is_too_long_to_call = is_long and first.costs_double_per_point
            # Our samples ignore wide temperatures. And a kernel that we can only call takes us
            # several calls for each gradient, where the function itself needs one.
            priors = [gp.prior for gp in first.sampler.posterior.processes]
            has_slow_gradients = self._is_box and any(isinstance(p, OpaquePrior) for p in priors)
            if (has_slow_gradients or not first.is_sharp) and not self._is_too_long_to_call:
                self._scorer = CallerScorer(lambda: self._private)
        else:
            private = with_pending(empty.inspection.native.branch(), empty.pending)
            self._private = private
            self._scorer = CallerScorer(lambda: private)

    def check_takes(self, batch: Floats) -> None:
        """Raises `UnsupportedError` for a function that takes one point, but not this `q x d`."""
        if self._gain or self._private.can_evaluate(batch[None]):
            return
        if self._private.branch().can_evaluate(batch[:1]) or self._empty.function.is_read:
            names = self._empty.request.across.names
            raise UnsupportedError(
                f"{self._empty.inspection.name} has no value for a batch of {self._q}, which "
                f"`{names[0] if names else 'sequential=False'}` needs. Use a Monte Carlo function, "
                "such as qLogExpectedImprovement or qUpperConfidenceBound."
            )

    def pooled_starts(self, budget: Budget) -> Floats:
        """`n x q x d` batches from a pool of single points. There are none where that is no use."""
        if self._gain is None or not self._is_box or self._domain.nonlinear:
            return np.empty((0, *self._domain.places.shape))
        return batch_starts(self._empty, self._gain, budget)

    def trusts(self, pooled: Floats) -> bool:
        """Whether climbing from these batches is enough, without a greedy batch and exchanges.

        They know of no constraint across the batch, which may push all their points off the peaks.
        """
        return len(pooled) > 0 and not self._empty.request.across.names

    @property
    def _is_box(self) -> bool:
        """Whether gradients alone can move every value that is not fixed."""
        space = self._domain.space
        has_choices = self._domain.is_mixture or len(self._domain.pattern_sets) > 0
        return bool(space.is_continuous[space.sizes > 1].all()) and not has_choices

    def best(
        self, greedy: Floats, pooled: Floats, shortlist: Floats, budget: Budget
    ) -> tuple[Floats, float]:
        """The `q x d` points and their value.

        The `greedy` batch may have no rows, and there may be no `pooled` batches. Neither know of
        any constraint across the batch.
        """
        domain = self._domain
        request = self._empty.request
        shares_columns = domain.space.d < greedy.size
        num_starts = min(len(greedy), _MAX_STARTS if shares_columns else 1)
        starts = [domain.variables(greedy, i) for i in range(num_starts)]
        start_rows = np.reshape([*starts, *map(domain.variables, pooled)], (-1, domain.space.d))
        search = LocalSearch(
            domain,
            VariablesScorer(self._scorer, domain),
            warm_starts=lambda: start_rows,
            tolerance=_TOLERANCE,
            # An exchange changes a point's ingredients too, at a fraction of the cost.
            support_effort=0.0 if self._gain else 1.0,
            seed=request.seed,
        )
        if domain.is_crowded:
            raise self._no_batch()
        search.climb(start_rows, budget)
        if request.across.names or request.post_process or not self._gain:
            search.explore(budget, _BATCH_EFFORT if len(start_rows) else 1.0)
        solution = search.solution(budget, budget.with_grace())
        x = found_point(solution, request.space, request.across.names)
        if x is None:
            raise self._no_batch()
        has_discrete_columns = not domain.space.is_continuous[domain.space.sizes > 1].all()
        if (self._gain or has_discrete_columns) and not self.trusts(pooled):
            x = self._after_exchanges(search, shortlist, budget)

        # Samples disagree on batches that are about as good. The caller's have the last word.
        finalists = request.space.rounded(domain, x)[None, domain.places]
        if starts and self._is_feasible_as(starts[0], greedy):
            finalists = np.vstack([finalists, greedy[None]])
        if request.post_process:
            optima = search.distinct_optima(NUM_OPTIMA)[:, domain.places]
            finalists = post_processed(request, np.vstack([finalists, optima]))
            finalists = finalists[np.argsort(-self._scorer.scores(finalists))[:_NUM_FINALISTS]]
        values = self._values(finalists)
        best = np.nan_to_num(values, nan=-np.inf).argmax()
        return finalists[best], float(values[best])

    def _is_feasible_as(self, variables: Floats, points: Floats) -> bool:
        """Whether the variables stand for just these points, and keep every constraint."""
        domain = self._domain
        is_same = (variables[domain.places] == points).all()
        return bool(
            is_same
            and domain.keeps_explicit(variables[None])[0]
            and domain.keeps_nonlinear(variables)
        )

    def _after_exchanges(self, search: LocalSearch, shortlist: Floats, budget: Budget) -> Floats:
        """The variables of the search's best batch, after some rounds of exchanges and climbs."""
        x, score = search.best(budget)
        spent = replace(budget, deadline=-math.inf)  # With it, `best` does no further search.
        for _ in range(_MAX_EXCHANGE_ROUNDS):
            score_before = score
            latest = None
            for place in range(self._q):
                assert x is not None
                if not budget.seconds_left:
                    break
                point = self._picked_again(x, place, shortlist, budget)
                if point is not None:
                    latest = self._domain.with_point(x, place, point)
                    search.archive.scores(latest[None], budget)
                    x, score = search.best(spent)
            if latest is not None and budget.seconds_left:
                search.climb(np.array([x, latest]), budget)
                x, score = search.best(budget)
            if not score > score_before + _MIN_ROUND_GAIN * min(abs(score_before), 1.0):
                break
        assert x is not None
        return x

    def _picked_again(
        self, x: Floats, place: int, shortlist: Floats, budget: Budget
    ) -> Floats | None:
        """The best point for this `place` in the batch whose variables are `x`."""
        points = x[self._domain.places]
        batch = self._empty
        for point in points:
            batch = batch.with_point(point)
        others = batch.without(place)
        domain = self._domain.for_point(others.domain, x, place)
        scorer: Scorer = OnePointScorer(self._scorer, points, place)
        if self._gain:
            scorer = self._gain.with_points(others.points)
        some_listed = shortlist[:: 1 + len(shortlist) // _NUM_WARM_STARTS]
        warm_starts = domain.space.snapped(np.vstack([points[place], some_listed]))
        search = LocalSearch(
            domain,
            scorer,
            warm_starts=lambda: warm_starts[np.argsort(-scorer.scores(warm_starts))],
            tolerance=ROUGH_TOLERANCE,
            support_effort=_POINT_EFFORT,
            seed=self._empty.request.seed,
        )
        search.explore(budget, _POINT_EFFORT)
        return search.best(budget)[0]

    def _values(self, batches: Floats) -> Floats:
        """Of `n x q x d` batches, by the caller's function if that can be afforded."""
        if self._is_too_long_to_call:
            return np.array(
                [self._scorer.value_of(score) for score in self._scorer.scores(batches)]
            )
        return self._private.quiet_values(batches)

    def _no_batch(self) -> EmptySearchSpaceError:
        names = ", ".join(f"`{name}`" for name in self._empty.request.across.names)
        cure = ". Lower `q`,"
        if names:
            cure = f" under the constraints that span it ({names}). Loosen them,"
        return EmptySearchSpaceError(
            f"No feasible batch of {self._q} points remains{cure} or pass unique=False if points "
            "may repeat."
        )


def _batch_domain(empty: Batch, q: int) -> BatchDomain:
    space = empty.space
    across = empty.request.across

    def slacks(points: Floats) -> Floats:
        batch = torch.tensor(
            points[:, space.embedding.free], dtype=space.dtype, device=space.device
        )
        return slacks_at(across.slacks, batch, bool(space.scale.widths.any()))

    # A batch that the space has cut short has fewer values than the rows were made for.
    rows = across.linear if len(across.linear) else LinearRows.join([], q * empty.domain.space.d)
    limits = space.restrictions
    return BatchDomain.of(
        empty.domain, q, rows, slacks if across.slacks else None, limits.margin, limits.unique
    )
