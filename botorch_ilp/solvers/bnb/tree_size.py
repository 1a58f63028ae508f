"""Look for a tree that costs less than the one being searched."""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.solvers.bnb.compiled.patches.search import EXPANDED_RADIUS
from botorch_ilp.solvers.bnb.layout import Layout
from botorch_ilp.solvers.bnb.patch_tree import patch_tree
from botorch_ilp.solvers.bnb.shell_trees import outskirts_tree, voronoi_tree
from botorch_ilp.solvers.bnb.smooth import between_levels, can_expand
from botorch_ilp.solvers.bnb.tree import Tree
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.schedule import Budget

# Multiplications: about a month's, and the hours' that parabolas are still tried for.
_HOPELESS, _MOST_CURVED_COST = 1e16, 3e13
_RADII = 30
_LONG_COLUMNS = 4
# With a larger baseline, the ranges of its loadings lose more than the expansion gains.
_FEW_QUANTITIES = 4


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
        scout, nodes = Worker(tree, self.incumbent), tree.roots
        rng, weight, total = np.random.default_rng(self.seed), 1.0, 0.0
        while len(nodes) and total < enough and self.budget.seconds_left:
            sample = nodes[rng.permutation(len(nodes))[: tree.sample_width]]
            weight *= len(nodes) / len(sample)
            children = []
            for node in sample:
                scout.take(node[None])
                total += weight * scout.search(1)
                children.append(scout.open_nodes.copy())
            nodes = np.vstack(children)
        return total

    def below(self, limit: float, tree: Tree | None) -> EstimatedTree | None:
        if tree is None or (cost := self.forecast(tree, limit)) >= limit:
            return None
        return EstimatedTree(tree, cost)

    def is_smooth(self) -> bool:
        """Whether most of the space lies near enough to any point for the expansion there."""
        objective = self.incumbent.problem.objective
        if not can_expand(objective) or objective.formula.quantities.num_linear > _FEW_QUANTITIES:
            return False
        (gp,), expander = objective.formula.quantities.used, objective.expander
        space, rules = expander.space, self.incumbent.problem.domain.rules
        changes = int(rules.distance_bounds[:, 1].min(initial=space.d))
        lengths = np.zeros(space.d)
        for term in gp.structure.terms:
            between = between_levels(expander, gp, term)[
                np.arange(space.num_levels), space.starts[space.column]
            ]
            lengths = np.maximum(lengths, space.greatest(between))
        # A few long columns are soon settled by branching.
        return np.sort(lengths)[:-_LONG_COLUMNS][-changes:].sum() <= EXPANDED_RADIUS

    def patches(self, limit: float) -> EstimatedTree | None:
        return self.below(limit, patch_tree(self.incumbent.problem, self.incumbent.x))

    def voronoi(self, layout: Layout, limit: float) -> EstimatedTree | None:
        return self.below(limit, voronoi_tree(self.incumbent.problem, layout))

    def balls_and_outskirts(self, layout: Layout, limit: float) -> EstimatedTree | None:
        """Chords within a radius of the peaks and parabolas beyond, if that is below `limit`.

        A larger radius makes the balls harder, and the outskirts easier.
        """
        problem = self.incumbent.problem
        if (voronoi := voronoi_tree(problem, layout)) is None:
            return None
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
