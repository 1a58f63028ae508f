"""Improve a drafted batch as a whole: all its points uphill at once, and each picked again."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from botorch.exceptions import UnsupportedError

from botorch_ilp.arguments.constraints import slacks_at
from botorch_ilp.errors import EmptySearchSpaceError
from botorch_ilp.picking.batch import Batch
from botorch_ilp.picking.evaluators import Evaluator
from botorch_ilp.picking.monte_carlo import SampledEvaluator, WholeEvaluator
from botorch_ilp.picking.post_processing import NUM_OPTIMA, post_processed
from botorch_ilp.picking.shortage import found_point
from botorch_ilp.problem.acquisitions.hypervolume import SampledHypervolume
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.batch_domain import BatchDomain
from botorch_ilp.problem.domain.region import LinearRows
from botorch_ilp.reading.pending import with_pending
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.ascent import ROUGH
from botorch_ilp.solvers.local.scorer import Scorer
from botorch_ilp.solvers.local.search import LocalSearch

# Shares of a local search's usual effort: for the batch, and for one point of it.
_EFFORT, _EFFORT_FOR_A_POINT = 0.2, 0.2
# Each point is picked again up to so many times, while a round gains this much in a logarithm.
_ROUNDS, _SMALL_GAIN = 3, 5e-3
_MOST_LEADERS, _HINTS = 8, 128
# Of so many post-processed batches, the best by our samples, the function itself decides.
_FINALISTS = 4
# Samples are too few for a finer ascent to mean anything.
_LEAST_GAIN = 1e-5
# BoTorch's hypervolume of a batch has a term for each of its subsets.
MAX_JOINT_VOLUMES = 10


class WholeBatch:
    """The batch that follows `empty`, as one point of a larger domain."""

    def __init__(self, empty: Batch, q: int) -> None:
        self.empty, self.q, self.domain = empty, q, _domain(empty, q)
        first, self._gains = empty.evaluator, None
        self._itself, self._is_too_long = Evaluator(empty.inspection, empty.pending), False
        if isinstance(first, SampledEvaluator):
            self._gains = first.by_own_samples(empty.points)
            self.judge: Evaluator = WholeEvaluator(self._gains, q)
            self._itself.private = first.private.branch()
            is_volume = isinstance(first.members[0], SampledHypervolume)
            self._is_too_long = (
                is_volume and q + first.members[0].sampler.num_after > MAX_JOINT_VOLUMES
            )
        else:
            self.judge = self._itself
            self._itself.private = with_pending(empty.inspection.native.branch(), empty.pending)

    def check(self, batch: Floats) -> None:
        """Raises `UnsupportedError` for a function that takes one point at a time."""
        if self._gains or self._itself.private.takes(batch[None]):
            return
        if self._itself.private.branch().takes(batch[:1]) or self.empty.evaluator.quantities:
            names = self.empty.request.across.names
            raise UnsupportedError(
                f"{self.empty.inspection.name} has no value for a batch of {self.q}, which "
                f"`{names[0] if names else 'sequential=False'}` needs. Use a Monte Carlo function, "
                "such as qLogExpectedImprovement or qUpperConfidenceBound."
            )

    def best(self, drafted: Floats, shortlist: Floats, budget: Budget) -> tuple[Floats, float]:
        """The `q x d` points and their value. `drafted` knows of no constraint across the batch."""
        domain, request = self.domain, self.empty.request
        space = request.space
        leaders = range(min(len(drafted), _MOST_LEADERS if domain.space.d < drafted.size else 1))
        starts = np.reshape([domain.variables(drafted, i) for i in leaders], (-1, domain.space.d))
        scorer = _OfVariables(self.judge, domain)
        # Picking each point again changes its ingredients, at a fraction of the cost.
        search = LocalSearch(
            domain,
            scorer,
            lambda: starts,
            least_gain=_LEAST_GAIN,
            face_effort=0.0 if self._gains else 1.0,
            seed=request.seed,
        )
        if domain.is_crowded:
            raise self._no_batch()
        search.climb(starts, budget)
        if request.across.names or request.post_process or not self._gains:
            search.explore(budget, _EFFORT if len(starts) else 1.0)
        solution = search.solution(budget, budget.with_grace())
        if (x := found_point(solution, space, request.across.names)) is None:
            raise self._no_batch()
        if self._gains or not domain.space.is_continuous[domain.space.sizes > 1].all():
            x = self._exchanged(search, shortlist, budget)
        found = space.rounded(domain, x)[domain.places]
        # Samples disagree on batches that are about as good. The caller's have the last word.
        is_rival = len(starts) and (starts[0][domain.places] == drafted).all()
        is_rival = is_rival and domain.allows(starts[:1])[0] and domain.accepts(starts[0])
        rivals = np.array([found, drafted] if is_rival else [found])
        if request.post_process:
            optima = search.distinct_optima(NUM_OPTIMA)[:, domain.places]
            rivals = post_processed(request, np.vstack([rivals, optima]))
            rivals = rivals[np.argsort(-self.judge.scores(rivals))[:_FINALISTS]]
        values = self._values(rivals)
        best = np.nan_to_num(values, nan=-np.inf).argmax()
        return rivals[best], float(values[best])

    def _exchanged(self, search: LocalSearch, shortlist: Floats, budget: Budget) -> Floats:
        x, score = search.best(budget)
        for _ in range(_ROUNDS):
            earlier, rivals = score, []
            for i in range(self.q):
                assert x is not None
                if (
                    budget.seconds_left
                    and (point := self._picked_again(x, i, shortlist, budget)) is not None
                ):
                    rivals.append(self.domain.with_point(x, i, point))
                    search.archive.scores(rivals[-1][None], budget)
                    x, score = search.best(replace(budget, deadline=-math.inf))
            if rivals and budget.seconds_left:
                search.climb(np.array([x, *rivals[-1:]]), budget)
                x, score = search.best(budget)
            if not score > earlier + _SMALL_GAIN * min(abs(earlier), 1.0):
                break
        assert x is not None
        return x

    def _picked_again(self, x: Floats, i: int, shortlist: Floats, budget: Budget) -> Floats | None:
        points, others = x[self.domain.places], self.empty
        for point in points:
            others = others.with_point(point)
        others = others.without(i)
        domain = self.domain.for_point(others.domain, x, i)
        scorer: Scorer = _OfOnePoint(self.judge, points, i)
        if self._gains:
            scorer = self._gains.by_own_samples(others.points)
        hints = domain.space.snapped(
            np.vstack([points[i], shortlist[:: 1 + len(shortlist) // _HINTS]])
        )
        search = LocalSearch(
            domain,
            scorer,
            lambda: hints[np.argsort(-scorer.scores(hints))],
            least_gain=ROUGH,
            face_effort=_EFFORT_FOR_A_POINT,
            seed=self.empty.request.seed,
        )
        search.explore(budget, _EFFORT_FOR_A_POINT)
        return search.best(budget)[0]

    def _values(self, batches: Floats) -> Floats:
        if self._is_too_long:
            return np.array([self.judge.value_of(score) for score in self.judge.scores(batches)])
        return self._itself.values(batches)

    def _no_batch(self) -> EmptySearchSpaceError:
        names = ", ".join(f"`{name}`" for name in self.empty.request.across.names)
        return EmptySearchSpaceError(
            f"No feasible batch of {self.q} points remains"
            + (
                f" under the constraints that span it ({names}). Loosen them,"
                if names
                else ". Lower `q`,"
            )
            + " or pass unique=False if points may repeat."
        )


@dataclass(frozen=True, eq=False)
class _OfVariables:
    """A function of batches, as one of their variables."""

    judge: Evaluator
    domain: BatchDomain

    def scores(self, X: Floats) -> Floats:
        return self.judge.scores(X[:, self.domain.places])

    def gradients(self, X: Floats) -> tuple[Floats, Floats]:
        scores, gradients = self.judge.gradients(X[:, self.domain.places])
        return scores, self._added_up(gradients)

    def rates(self, X: Floats) -> Floats:
        return np.sqrt(self._added_up(self.judge.rates(X[:, self.domain.places]) ** 2))

    def nearby(self, probes: Floats) -> None:
        return None

    def _added_up(self, by_place: Floats) -> Floats:
        totals = np.zeros((len(by_place), self.domain.space.d))
        for i, own in enumerate(self.domain.places):
            totals[:, own] += by_place[:, i]
        return totals


@dataclass(frozen=True, eq=False)
class _OfOnePoint:
    """A function of batches, as one of the point at this `place` among the others."""

    judge: Evaluator
    points: Floats
    place: int

    def scores(self, X: Floats) -> Floats:
        return self.judge.scores(self._batches(X))

    def gradients(self, X: Floats) -> tuple[Floats, Floats]:
        scores, gradients = self.judge.gradients(self._batches(X))
        return scores, gradients[:, self.place]

    def rates(self, X: Floats) -> Floats:
        return np.zeros(X.shape)

    def nearby(self, probes: Floats) -> None:
        return None

    def _batches(self, X: Floats) -> Floats:
        batches = np.tile(self.points, (len(X), 1, 1))
        batches[:, self.place] = X
        return batches


def _domain(empty: Batch, q: int) -> BatchDomain:
    space, across = empty.space, empty.request.across
    embedding = space.embedding

    def slacks(points: Floats) -> Floats:
        batch = torch.tensor(points[:, embedding.free], dtype=space.dtype, device=space.device)
        return slacks_at(across.slacks, batch, bool(space.scale.widths.any()))

    limits = space.restrictions
    # A batch that the space has cut short has fewer values than the rows were made for.
    rows = across.linear if len(across.linear) else LinearRows.join([], q * empty.domain.space.d)
    return BatchDomain.of(
        empty.domain, q, rows, slacks if across.slacks else None, limits.margin, limits.unique
    )
