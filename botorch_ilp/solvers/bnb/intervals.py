"""Drive the search over intervals, which serves grids with wide columns.

It takes the nodes with the highest ceilings first. A depth-first search would refine a poor peak
down to single values before it looked at a better one.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.problem import Solution, WideObjective, WideProblem
from botorch_ilp.problem.sparse_constraints import SparseConstraints
from botorch_ilp.solvers.blocks import merge_duplicates
from botorch_ilp.solvers.bnb.compiled.goals.hooks import Goal, goal_for
from botorch_ilp.solvers.bnb.compiled.intervals import Batch, Columns, Pool, Scratch, expand
from botorch_ilp.solvers.bnb.compiled.model import DRIFT, Features
from botorch_ilp.solvers.bnb.compiled.node import CEILING, HEAD, SLOTS, Chords
from botorch_ilp.solvers.bnb.layout import lay_out_features, padded, padded_width
from botorch_ilp.solvers.bnb.profile_fit import fit_profile
from botorch_ilp.solvers.bnb.solver import PATIENCE
from botorch_ilp.solvers.bnb.tree import fill_box
from botorch_ilp.solvers.convexity import convex_parts
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.jit.cache import CachedFunction, source_digest
from botorch_ilp.solvers.settings import Settings, clock

# Multiplications in a round, and the numbers in the pool past which the search goes depth-first.
_ROUND_COST, _MOST_ENTRIES = 2e7, 2**24
_RANDOM_STARTS = 256
# While no point is known, this many of the smallest nodes are taken, even past the deadline.
_DIVERS, _LEAST_ROUNDS = 16, 200


@cache
def compiled_expansion(goal_type: type) -> CachedFunction:
    digest = source_digest("bnb/compiled")

    def entry(
        features: Features,
        columns: Columns,
        limits: SparseConstraints,
        goal: Goal,
        pool: Pool,
        batch: Batch,
        scratch: Scratch,
    ) -> None:
        _ = digest
        expand(features, columns, limits, goal, pool, batch, scratch)

    return CachedFunction(entry, f"{goal_type.__name__.lower()} interval search")


def solve_intervals(problem: WideProblem, settings: Settings) -> Solution:
    """Prove the optimum, or return the best point and a true bound."""
    end_of_patience = clock() + PATIENCE * settings.own_seconds
    search = IntervalSearch(problem, incumbent := Incumbent(problem, settings))
    points = problem.space.sample(_RANDOM_STARTS, np.random.default_rng(0))
    points = points[problem.constraints.allow(points)]
    search.offer(points, problem.objective.scores(points))
    has_given_up = False
    while search.bound() > incumbent.target and not has_given_up:
        is_empty_handed = incumbent.point is None
        if not (settings.seconds_left or (is_empty_handed and search.rounds < _LEAST_ROUNDS)):
            break
        search.advance()
        incumbent.report(search.bound, search.nodes)
        is_late = clock() > end_of_patience
        has_given_up = problem.may_give_up and is_late and not is_empty_handed
    solution = incumbent.solution(search.bound(), search.nodes, "bnb")
    return replace(solution, has_given_up=has_given_up)


class IntervalSearch:
    """Creating one bounds the root."""

    def __init__(self, problem: WideProblem, incumbent: Incumbent) -> None:
        self.problem, self.incumbent, self.nodes, self.rounds = problem, incumbent, 0, 0
        objective, starts = problem.objective, problem.space.starts
        self.features, self.columns, spacing = _lay_out(objective)
        self.goal, self.scratch = (
            goal_for(objective.formula),
            _scratch(self.features, spacing, starts),
        )
        heads = np.zeros((1, HEAD + SLOTS * len(objective.least)))
        fill_box(objective, heads[0, HEAD:], self.scratch.touched)
        heads[0, CEILING] = math.inf
        self.pool = Pool(heads, starts[None, :-1].copy(), starts[None, 1:] - 1)
        self.ceilings = heads[:, CEILING].copy()
        node_cost = 2 * self.features.loadings.size + 4 * self.columns.table.size + 2000
        self.round_nodes = max(4, int(_ROUND_COST / node_cost))
        self._expand(np.zeros(1, dtype=np.int64))

    def bound(self) -> float:
        return float(self.ceilings.max())

    def advance(self) -> None:
        self.rounds += 1
        nodes = np.flatnonzero(self.ceilings > self.incumbent.target)
        count, merits = min(self.round_nodes, 16 + len(nodes) // 4), self.ceilings[nodes]
        is_full = len(nodes) * sum(array.shape[1] for array in self.pool) > _MOST_ENTRIES
        if is_full or self.incumbent.point is None:
            merits = -np.log1p(self.pool.lasts[nodes] - self.pool.firsts[nodes]).sum(axis=1)
            count = count if is_full else _DIVERS
        self._expand(
            nodes[np.argpartition(-merits, count)[:count]] if len(nodes) > count else nodes
        )

    def offer(self, points: Ints, scores: Floats) -> bool:
        """False if time ran out before all that beat the target were tried."""
        for i in np.argsort(-scores, kind="stable"):
            if not scores[i] > self.incumbent.target:
                break
            if self.incumbent.is_overdue:
                return False
            self.incumbent.offer(points[i])
        return True

    def _expand(self, nodes: Ints) -> None:
        count, before = len(nodes), self.ceilings[nodes]
        if (self.ceilings <= self.incumbent.target).sum() < count:
            extra = len(self.ceilings) // 2 + count
            self.pool = Pool._make(np.pad(array, ((0, extra), (0, 0))) for array in self.pool)
            self.ceilings = np.append(self.ceilings, np.full(extra, -math.inf))
        vacancies = np.flatnonzero(self.ceilings <= self.incumbent.target)[:count]
        self.pool.heads[vacancies, CEILING] = -math.inf
        batch = Batch(nodes, vacancies, self.pool.firsts[nodes], np.full(count, -math.inf))
        goal, limits = self.goal._replace(target=self.incumbent.target), self.problem.constraints
        compiled_expansion(goal.__class__)(
            self.features, self.columns, limits, goal, self.pool, batch, self.scratch
        )
        self.nodes += count
        for rows in nodes, vacancies:
            self.ceilings[rows] = self.pool.heads[rows, CEILING]
        if not self.offer(batch.centres, batch.scores):
            self.ceilings[nodes] = before  # An untried point must stay under the bound.


def _lay_out(objective: WideObjective) -> tuple[Features, Columns, Floats]:
    """With 1 for each `q` that is a whole number, and 0 for the others."""
    expansion, skeleton = objective.expansion, objective.skeleton
    terms = [part for term in expansion.terms for part in convex_parts(merge_duplicates(term))]
    parts = [(term, fit_profile(term)) for term in terms]
    width = padded_width(sum(len(term.weights) for term in terms))
    table = padded([fit.stretch * term.table for term, fit in parts], width)
    is_whole = padded([np.full(len(term.weights), term.is_lattice) for term in terms], width)
    drift = DRIFT * skeleton.space.greatest(table).sum(axis=0) * (1 - is_whole)
    table, starts = np.column_stack([table, expansion.linear]), skeleton.space.starts
    is_wide = np.isin(np.arange(skeleton.space.d), list(skeleton.knots))
    blocks = [
        skeleton.quadratic(table, i) if wide else table[starts[i] : starts[i + 1]]
        for i, wide in enumerate(is_wide)
    ]
    offsets = np.cumsum([0, *map(len, blocks)])[:-1] - ~is_wide * skeleton.grid.starts[:-1]
    rows = np.vstack(blocks)
    return (
        lay_out_features(expansion, objective.formula.least_sigmas, parts, width),
        Columns(
            is_wide, offsets, rows[:, :-1].copy(), rows[:, -1].copy(), skeleton.coordinates, drift
        ),
        is_whole,
    )


def _scratch(features: Features, spacing: Floats, starts: Ints) -> Scratch:
    width, count = len(spacing), len(features.constants)
    return Scratch(
        chords=Chords(*np.zeros((len(Chords._fields), width)))._replace(spacing=spacing),
        spreads=np.zeros((len(starts) - 1, width)),
        spare=np.zeros((2, width)),
        origin=np.zeros(width),
        tangent=np.zeros(width),
        touched=np.zeros(len(features.least_sigmas) + features.ranks[-1]),
        visited=np.zeros(count),
        renewals=np.zeros(2 * count, dtype=np.int64),
    )
