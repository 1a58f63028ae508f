"""The table of the trees: the one that a proof starts on, and those that it may move to.

A *shell* is a set of points at about one distance from an origin, and a *patch* a small region
around a centre. A *block* is many points whose kernel values come from one matrix product. The
*ball* is a relaxation of a noisy improvement that depends on a mean and a deviation alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.problem import Problem
from botorch_ilp.settings import Settings
from botorch_ilp.solvers.bnb.blocks.tree import block_tree
from botorch_ilp.solvers.bnb.cutoffs.rules import on_ball
from botorch_ilp.solvers.bnb.forecast import EstimatedTree, TreeSizeEstimator
from botorch_ilp.solvers.bnb.patches.compiled.search import EXPANDED_RADIUS
from botorch_ilp.solvers.bnb.patches.smooth import between_levels, can_expand
from botorch_ilp.solvers.bnb.patches.tree import patch_tree
from botorch_ilp.solvers.bnb.shells.layout import Layout, lay_out
from botorch_ilp.solvers.bnb.shells.tree import central_tree, outskirts_tree, voronoi_tree
from botorch_ilp.solvers.bnb.tree import Tree
from botorch_ilp.solvers.tally import tally

# A search moves only to a tree that is forecast to cost at most this share of what is left, since
# a forecast may be too low.
MAX_COST_SHARE = 0.5
# This many of the longest columns do not count against smoothness. Branching soon settles them.
_NUM_LONG_COLUMNS = 4
# Parabolas are tried up to some hours' multiplications, for the sake of the bound.
_MAX_PARABOLAS_COST = 3e13
# The radii that are tried for the border between chords and parabolas, at most.
_NUM_RADII = 30


def first_tree(problem: Problem, centre: Floats | None, settings: Settings) -> Tree:
    """Shells around the middle of the observations, or patches if some column has intervals."""
    if problem.takes_shells:
        return central_tree(problem, lay_out(problem))
    return patch_tree(problem, centre, settings)


@dataclass(frozen=True, eq=False)
class Alternatives:
    """The other trees for a `problem` that has been laid out for shells.

    Each method that builds one returns `None` where it does not apply.

    Attributes:
        remaining_cost: The forecast for the tree that is being searched.
    """

    problem: Problem
    layout: Layout
    estimator: TreeSizeEstimator
    remaining_cost: float

    def cheapest(self, good_enough: float) -> EstimatedTree | None:
        """The cheapest of `TREES` that is worth the move, or the first below `good_enough`."""
        best = None
        for kind in TREES:
            tree = kind.build(self) if kind.is_on(self._settings) else None
            if tree is None:
                continue
            tally("tried", name_of(tree))
            limit = best.cost if best else kind.max_cost_share * self.remaining_cost
            best = self.estimator.if_below(limit, tree) or best
            if best and best.cost < good_enough:
                break
        return best

    def patches_on_ball(self) -> Tree | None:
        return self._patches(self._ball) if self._ball else None

    def patches(self) -> Tree | None:
        return self._patches(self.problem)

    def blocks(self) -> Tree | None:
        """A function with loadings has blocks only on the ball."""
        tree = block_tree(self.estimator.incumbent.problem, self._ball or self.problem)
        return tree if tree and tree.min_cost < self.remaining_cost else None

    def central_shells_on_ball(self) -> Tree | None:
        return central_tree(self._ball, self._ball_layout) if self._ball else None

    def voronoi_cells_on_ball(self) -> Tree | None:
        if self._ball is None or self._is_smooth:
            return None
        return voronoi_tree(self._ball, self._ball_layout)

    def voronoi_cells(self) -> Tree | None:
        return None if self._is_smooth else voronoi_tree(self.problem, self.layout)

    def parabolas(self, limit: float) -> EstimatedTree | None:
        """Voronoi cells within a radius of the peaks and parabolas beyond, if below `limit`.

        A larger radius makes the cells harder, and the outskirts easier. Finding the best one takes
        many forecasts, so this is not in `TREES`, and is tried only once a search has run long.
        """
        voronoi = voronoi_tree(self.problem, self.layout)
        if voronoi is None:
            return None
        tally("tried", "parabolas")
        limit = min(limit, _MAX_PARABOLAS_COST)
        max_radius = int(self.layout.model.rows.upper[self.layout.leading].max())
        inner_costs = {}
        for radius in range(0, max_radius + 1, max(1, max_radius // _NUM_RADII)):
            inner_cost = self.estimator.forecast(voronoi.within(radius), limit)
            if inner_cost >= limit:
                break
            inner_costs[radius] = inner_cost
        best = None
        for radius, inner_cost in reversed(inner_costs.items()):
            outskirts = outskirts_tree(self.problem, self.layout, radius)
            outer_cost = self.estimator.forecast(outskirts, limit)
            if inner_cost + outer_cost < limit:
                limit = inner_cost + outer_cost
                best = EstimatedTree(outskirts.joined(voronoi.within(radius)), limit)
            if outer_cost >= inner_cost:
                break
        return best

    def _patches(self, problem: Problem) -> Tree | None:
        if not self._is_smooth:
            return None
        return patch_tree(problem, self.estimator.incumbent.x, self._settings)

    @property
    def _settings(self) -> Settings:
        return self.estimator.budget.settings

    @cached_property
    def _ball(self) -> Problem | None:
        return on_ball(self.problem) if self._settings.uses_ball else None

    @cached_property
    def _ball_layout(self) -> Layout:
        assert self._ball is not None
        return lay_out(self._ball)

    @cached_property
    def _is_smooth(self) -> bool:
        """A smooth model takes patches, and has no separate peaks for Voronoi cells."""
        return self._settings.uses_patches_on_grids and _suits_expansions(
            self._ball or self.problem
        )


class TreeKind(NamedTuple):
    build: Callable[[Alternatives], Tree | None]
    is_on: Callable[[Settings], bool]
    max_cost_share: float = MAX_COST_SHARE


# In the order in which they are tried.
TREES = (
    TreeKind(Alternatives.patches_on_ball, lambda settings: settings.uses_patches_on_grids),
    TreeKind(Alternatives.patches, lambda settings: settings.uses_patches_on_grids),
    # The cost of blocks is nearly known, so their forecast needs no margin.
    TreeKind(Alternatives.blocks, lambda settings: settings.uses_blocks, max_cost_share=1.0),
    TreeKind(Alternatives.central_shells_on_ball, lambda settings: settings.uses_ball),
    TreeKind(Alternatives.voronoi_cells_on_ball, lambda settings: settings.uses_voronoi_cells),
    TreeKind(Alternatives.voronoi_cells, lambda settings: settings.uses_voronoi_cells),
)


def name_of(tree: Tree) -> str:
    return tree.name + (" on the ball" if tree.problem.objective.formula.is_relaxation else "")


def _suits_expansions(problem: Problem) -> bool:
    """Whether most of the space lies near enough to any point for an expansion there to hold."""
    objective = problem.objective
    if not can_expand(objective):
        return False
    (gp,) = objective.formula.quantities.used
    space = objective.expander.space
    lengths = np.zeros(space.d)  # The kernel's distance across each column.
    for term in gp.structure.terms:
        between = between_levels(objective.expander, gp, term)
        to_first_level = between[np.arange(space.num_levels), space.starts[space.column]]
        lengths = np.maximum(lengths, space.column_max(to_first_level))
    max_changes = int(problem.domain.rules.distance_bounds[:, 1].min(initial=space.d))
    return np.sort(lengths)[:-_NUM_LONG_COLUMNS][-max_changes:].sum() <= EXPANDED_RADIUS
