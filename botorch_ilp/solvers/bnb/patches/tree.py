"""The tree of patches. It serves wide and continuous columns, and smooth models on any."""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.rules import Rules
from botorch_ilp.problem.problem import Objective, Problem
from botorch_ilp.problem.tables.intervals import Intervals
from botorch_ilp.settings import Settings
from botorch_ilp.solvers.bnb.cutoffs.compiled.hooks import rule_name
from botorch_ilp.solvers.bnb.cutoffs.rules import cutoff_rules_for
from botorch_ilp.solvers.bnb.patches.compiled import patch as patches
from botorch_ilp.solvers.bnb.patches.compiled.search import search_patches
from botorch_ilp.solvers.bnb.patches.compiled.work import Findings, PatchModel, new_work
from botorch_ilp.solvers.bnb.patches.smooth import lay_out_continuity, lay_out_smooth
from botorch_ilp.solvers.bnb.shared.compiled.model import Features
from botorch_ilp.solvers.bnb.shared.compiled.node import MOST_CHANGES
from botorch_ilp.solvers.bnb.shared.features import lay_out_features, padded, padded_width
from botorch_ilp.solvers.bnb.shared.profile_fit import fit_profile
from botorch_ilp.solvers.bnb.tree import Searcher, SearchOutcome, Tree, fill_box
from botorch_ilp.solvers.convexity import convex_parts
from botorch_ilp.solvers.distance_rows import merge_duplicates
from botorch_ilp.solvers.jit.cache import entry_point

# In multiplications.
_NODE_COST = 1e3


@dataclass(frozen=True, eq=False)
class PatchTree(Tree):
    """`is_whole` holds 1 for each `q` that is a whole number.

    `most_open` is the most intervals that one root leaves unpinned.
    """

    model: PatchModel
    is_whole: Floats
    most_open: int

    @property
    def name(self) -> str:
        return "patches"

    @property
    def sample_width(self) -> int:
        return 24 if len(self.model.columns.intervals) else 12

    def searcher(self) -> Searcher:
        model, rule_for_target = self.model, cutoff_rules_for(self.problem.objective)
        work = new_work(model, self.is_whole, self.most_open)

        def search(stack: Floats, size: int, target: float, most_cost: float) -> SearchOutcome:
            points, scores = np.full((2, self.problem.space.d), np.inf), np.full((2, 1), -np.inf)
            depth = np.zeros(1, dtype=np.int64)
            findings = Findings(points[0], points[1], depth, scores[0], scores[1], np.zeros(1))
            cutoff_rule = rule_for_target(target)
            name = f"{rule_name(cutoff_rule)} search of {'damped ' * model.smooth.is_damped}patches"
            run = entry_point(search_patches, "bnb", name)
            size, nodes = run(model, cutoff_rule, work, findings, stack, size, float(most_cost))
            point, near_miss = (x if x[0] < np.inf else None for x in points)
            cost = findings.cost[0] + _NODE_COST * nodes
            residual = findings.residual[0]
            if point is not None and self._is_unsure_around(point):
                residual = max(residual, findings.ceiling[0])
            return SearchOutcome(size, nodes, cost, point, near_miss, residual)

        return search

    def _is_unsure_around(self, x: Floats) -> bool:
        """Whether only BoTorch can score it, and the points next to it, which are countless."""
        objective, domain = self.problem.objective, self.problem.domain
        if not domain.space.continuous or domain.nonlinear:
            return False
        return bool(objective.formula.is_unsure(objective.moments(x[None]))[0])


def patch_tree(problem: Problem, centre: Floats | None, settings: Settings) -> PatchTree:
    """A root for each pattern and face, around the discrete values of `centre`, or of any point."""
    features, columns, is_whole = _lay_out(problem.objective, problem.domain.rules)
    smooth = lay_out_smooth(problem.objective)
    smooth = smooth._replace(is_damped=smooth.is_damped and settings.uses_projection)
    continuity = lay_out_continuity(problem.objective, features)
    model = PatchModel(features, columns, smooth, problem.domain.rules, continuity)
    centre = problem.space.bounds[0] if centre is None else centre
    patterns, ends = _faces(problem.domain)
    points = np.where(np.isfinite(patterns), patterns, centre)
    lows, highs = (_coordinates(problem, own, patterns, side) for side, own in enumerate(ends))
    roots = [_root(problem, model, *row) for row in zip(patterns, points, lows, highs, strict=True)]
    most_open = int(np.isinf(patterns[:, columns.intervals]).sum(axis=1).max())
    most_open = most_open if settings.uses_second_order else 10**6
    return PatchTree(np.array(roots), problem, model, is_whole, most_open)


def _faces(domain: Domain) -> tuple[Floats, Floats]:
    """For each root, the values that it sets, and the `2 x d` ends of the others."""
    space, supports = domain.space, domain.supports
    patterns = np.full((1, space.d), np.inf) if domain.patterns is None else domain.patterns
    if not domain.is_mixture:
        return patterns, space.bounds
    is_on = supports.listed(np.inf)
    assert is_on is not None
    is_off = (supports.is_switch & ~is_on)[:, None]
    return np.where(is_off & np.isinf(patterns), 0.0, patterns).reshape(-1, space.d), supports.ends


def _coordinates(problem: Problem, ends: Floats, patterns: Floats, side: int) -> Floats:
    """Of the intervals' lower or upper ends, in each root."""
    intervals, X = (
        problem.objective.expander.intervals,
        np.where(np.isfinite(patterns), patterns, ends),
    )
    is_whole = np.isinf(patterns) & (ends == problem.space.bounds[side])
    return np.where(is_whole[:, intervals.columns], float(side), intervals.locate(X))


def _root(
    problem: Problem, model: PatchModel, pattern: Floats, x: Floats, low: Floats, high: Floats
) -> Floats:
    columns, rules, space = model.columns, model.rules, problem.objective.expander.space
    count, intervals = len(model.features.constants), columns.intervals
    storage = np.zeros(patches.patch_size(columns, count))
    patch = patches.view(storage, count, space.d, len(intervals))
    fill_box(problem.objective, patch.head, patch.box)

    centre, is_settled = space.nearest(x[None])[0], np.isfinite(pattern)
    centre[intervals], is_settled[intervals] = space.starts[intervals], True
    patch.centre[:], patch.allowed[:] = centre, ~is_settled[space.column]
    patch.allowed[centre], patch.pinned[:] = 1.0, pattern[intervals]
    patch.low[:], patch.high[:] = low, high
    # No point of a trust region is farther from ours than by way of the region's centre.
    distances = rules.distances(x[None])[0]
    patch.head[MOST_CHANGES] = (distances + rules.distance_bounds[:, 1]).min(initial=space.d)
    return storage


def _lay_out(objective: Objective, rules: Rules) -> tuple[Features, patches.Columns, Floats]:
    expansion, intervals = objective.expansion, objective.expander.intervals
    terms = [part for term in expansion.terms for part in convex_parts(merge_duplicates(term))]
    parts = [(term, fit_profile(term)) for term in terms]
    width = padded_width(sum(len(term.weights) for term in terms))
    stretched = [
        term.curves * np.reshape([fit.stretch, 1, fit.stretch], (3, 1, 1)) for term, fit in parts
    ]
    kinds = np.where(intervals.is_straight, patches.STRAIGHT, patches.CURVED)
    kinds[~intervals.ends.is_continuous[intervals.columns]] = patches.DISCRETE
    knots = [
        _knots_around_copies(intervals, i, rules)
        if kind == patches.CURVED
        else np.array([intervals.values[i], intervals.coordinates[i]])
        for i, kind in enumerate(kinds)
    ]
    values, coordinates = np.hstack([np.empty((2, 0)), *knots])
    columns = patches.Columns(
        starts=intervals.ends.starts,
        values=intervals.ends.values,
        table=padded([fit.stretch * term.table for term, fit in parts], width),
        linear=expansion.linear,
        intervals=intervals.columns,
        kinds=kinds.astype(np.int64),
        curves=padded(stretched, width),
        trend=expansion.trend,
        knot_starts=np.cumsum([0, *(own.shape[1] for own in knots)]),
        knots=values,
        coordinates=coordinates,
    )
    is_whole = padded([np.full(len(term.weights), term.is_lattice) for term in terms], width)
    return (
        lay_out_features(expansion, objective.formula.least_sigmas, parts, width),
        columns,
        is_whole,
    )


def _knots_around_copies(intervals: Intervals, i: int, rules: Rules) -> Floats:
    """Values and coordinates. Only between two knots can a patch be known to hold copies alone."""
    column, known = intervals.columns[i], intervals.values[i]
    centres, reaches = rules.avoided[:, column], rules.duplicate_radii[:, column]
    edges = np.append(centres - reaches, centres + reaches).clip(known[0], known[-1])
    X = np.tile(intervals.ends.bounds[0], (len(values := np.union1d(known, edges)), 1))
    X[:, column] = values
    coordinates = intervals.locate(X)[:, i]
    if (np.diff(coordinates) <= 0).any():
        return np.array([known, intervals.coordinates[i]])
    return np.array([values, coordinates])
