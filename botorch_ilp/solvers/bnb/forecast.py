"""Look for a tree that costs less than the one being searched."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.problem import Problem
from botorch_ilp.solvers.bnb.blocks.tree import BlockTree, block_tree
from botorch_ilp.solvers.bnb.cutoffs.rules import on_ball
from botorch_ilp.solvers.bnb.patches.compiled.search import EXPANDED_RADIUS
from botorch_ilp.solvers.bnb.patches.smooth import between_levels, can_expand
from botorch_ilp.solvers.bnb.patches.tree import patch_tree
from botorch_ilp.solvers.bnb.shared.compiled.node import EXCESS
from botorch_ilp.solvers.bnb.shells.layout import lay_out
from botorch_ilp.solvers.bnb.shells.tree import (
    ShellTree,
    central_tree,
    outskirts_tree,
    voronoi_tree,
)
from botorch_ilp.solvers.bnb.tree import Tree
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.tally import tally

# Multiplications: about a month's, and the hours' that parabolas are still tried for.
_HOPELESS, _MOST_CURVED_COST = 1e16, 3e13
_RADII = 30
_LONG_COLUMNS = 4
_LEAST_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class EstimatedTree:
    """A tree, and the forecast of its cost in multiplications."""

    tree: Tree
    cost: float


@dataclass(frozen=True, eq=False)
class TreeSizeEstimator:
    incumbent: Incumbent
    budget: Budget
    seed: int = 0

    def forecast(self, tree: Tree, enough: float = _HOPELESS) -> float:
        """Knuth's estimate, from a random sample of each depth that stands for the rest of it."""
        scout, nodes, weights = Worker(tree, self.incumbent), tree.roots, np.ones(len(tree.roots))
        rng, total = np.random.default_rng(self.seed), 0.0
        while len(nodes) and total < enough and self.budget.seconds_left:
            rows, weights = _sample(nodes[:, EXCESS], weights, tree.sample_width, rng)
            children = []
            for node, weight in zip(nodes[rows], weights, strict=True):
                scout.take(node[None])
                total += weight * scout.search(1)
                children.append(scout.open_nodes.copy())
            nodes, weights = np.vstack(children), weights.repeat(list(map(len, children)))
        return total

    def below(self, limit: float, tree: Tree | None) -> EstimatedTree | None:
        if tree is not None:
            tally("tried", tree.name)
        if tree is None or (cost := self.forecast(tree, limit)) >= limit:
            return None
        return EstimatedTree(tree, cost)

    def cheapest(self, tree: ShellTree, limit: float, small: float) -> EstimatedTree | None:
        """Of the trees that could take the central one's place. One below `small` is taken at once.

        `limit` leaves room for a forecast that is too low, which that of blocks does not need.
        """
        best = None
        for other in self._other_trees(tree, 2 * limit):
            room = 2 if isinstance(other, BlockTree) else 1
            best = self.below(best.cost if best else room * limit, other) or best
            if best and best.cost < small:
                break
        return best

    def _other_trees(self, tree: ShellTree, limit: float) -> Iterator[Tree | None]:
        """A function with loadings may do better on the ball, and has blocks only there."""
        settings = self.budget.settings
        above = (settings.uses_ball and on_ball(tree.problem)) or tree.problem
        if is_smooth := settings.uses_patches_on_grids and self.is_smooth(above):
            yield patch_tree(above, self.incumbent.x, settings)
            if above is not tree.problem:
                yield patch_tree(tree.problem, self.incumbent.x, settings)
        is_smooth |= not settings.uses_voronoi_cells
        if (
            settings.uses_blocks
            and (blocks := block_tree(self.incumbent.problem, above))
            and blocks.least_cost < limit
        ):
            yield blocks
        if above is not tree.problem:
            yield central_tree(above, layout := lay_out(above))
            yield None if is_smooth else voronoi_tree(above, layout)
        yield None if is_smooth else voronoi_tree(tree.problem, tree.layout)

    def is_smooth(self, problem: Problem) -> bool:
        """Whether most of the space lies near enough to any point for the expansion there."""
        objective = problem.objective
        if not can_expand(objective):
            return False
        (gp,), expander = objective.formula.quantities.used, objective.expander
        space, rules = expander.space, problem.domain.rules
        changes = int(rules.distance_bounds[:, 1].min(initial=space.d))
        lengths = np.zeros(space.d)
        for term in gp.structure.terms:
            between = between_levels(expander, gp, term)[
                np.arange(space.num_levels), space.starts[space.column]
            ]
            lengths = np.maximum(lengths, space.column_max(between))
        # A few long columns are soon settled by branching.
        return np.sort(lengths)[:-_LONG_COLUMNS][-changes:].sum() <= EXPANDED_RADIUS

    def balls_and_outskirts(self, tree: ShellTree, limit: float) -> EstimatedTree | None:
        """Chords within a radius of the peaks and parabolas beyond, if that is below `limit`.

        A larger radius makes the balls harder, and the outskirts easier.
        """
        problem, layout = tree.problem, tree.layout
        if (voronoi := voronoi_tree(problem, layout)) is None:
            return None
        tally("tried", "parabolas")
        limit = min(limit, _MOST_CURVED_COST)
        reach = int(layout.model.rows.upper[layout.leading].max())
        inner_costs = {}
        for radius in range(0, reach + 1, max(1, reach // _RADII)):
            if (cost := self.forecast(voronoi.within(radius), limit)) >= limit:
                break
            inner_costs[radius] = cost
        best = None
        for radius, inner in reversed(inner_costs.items()):
            outskirts = outskirts_tree(problem, layout, radius)
            outer = self.forecast(outskirts, limit)
            if inner + outer < limit:
                limit = inner + outer
                best = EstimatedTree(outskirts.joined(voronoi.within(radius)), limit)
            if outer >= inner:
                break
        return best


def _sample(
    excesses: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """About so many nodes, and how many each stands for.

    A larger excess means a larger subtree, so it makes a node likelier to be taken. With equal
    chances, forecasts were often ten times too low.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    excesses = np.nan_to_num(excesses, posinf=0.0)
    order = np.argsort(excesses, kind="stable")
    sizes = (weights * (excesses / (excesses.max() + 1e-300)).clip(min=_LEAST_SHARE))[order]
    chances = (count * sizes / sizes.sum()).clip(max=1)
    is_taken = np.diff(np.floor(chances.cumsum() + rng.random()), prepend=0) > 0
    return order[is_taken], (weights[order] / chances)[is_taken]
