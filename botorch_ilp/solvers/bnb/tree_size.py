"""Look for a tree that takes less effort than the one being searched."""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.solvers.bnb.layout import Layout
from botorch_ilp.solvers.bnb.tree import Tree, outskirts_tree, voronoi_tree
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.settings import Settings

# A forecast follows this many nodes of each depth.
_WIDTH = 24
_HOPELESS = 1e14
# Parabolas are tried for the trees that they may bring within hours.
_MOST_CURVED_EFFORT = 1e9
_RADII = 30


@dataclass(frozen=True, eq=False)
class EstimatedTree:
    """A tree, and the forecast of its effort."""

    tree: Tree
    effort: float


@dataclass(frozen=True, eq=False)
class TreeSizeEstimator:
    """Effort is counted in nodes that are bounded by chords."""

    layout: Layout
    incumbent: Incumbent
    settings: Settings

    @property
    def curved_cost(self) -> int:
        """About the effort of `balls_and_outskirts` itself."""
        return 3 * _WIDTH * self.layout.space.d * self.layout.curved_effort

    def forecast(self, tree: Tree, enough: float = _HOPELESS) -> float:
        """Knuth's estimate, from a random sample of each depth that stands for the rest of it."""
        scout, nodes = Worker(self.layout, tree.cells, self.incumbent), tree.roots
        rng, weight, total = np.random.default_rng(0), 1.0, 0.0
        while len(nodes) and total < enough and self.settings.seconds_left:
            sample = nodes[rng.permutation(len(nodes))[:_WIDTH]]
            weight *= len(nodes) / len(sample)
            children = []
            for node in sample:
                scout.take(node[None])
                total += weight * scout.search(1)
                children.append(scout.open_nodes.copy())
            nodes = np.vstack(children)
        return total

    def voronoi(self, limit: float) -> EstimatedTree | None:
        """The Voronoi tree, if its effort is below `limit`."""
        tree = voronoi_tree(self.incumbent.problem, self.layout)
        if tree is None or (effort := self.forecast(tree, limit)) >= limit:
            return None
        return EstimatedTree(tree, effort)

    def balls_and_outskirts(self, limit: float) -> EstimatedTree | None:
        """Chords within a radius of the peaks and parabolas beyond, if that is below `limit`.

        A larger radius makes the balls harder, and the outskirts easier.
        """
        problem, layout = self.incumbent.problem, self.layout
        if (voronoi := voronoi_tree(problem, layout)) is None:
            return None
        limit = min(limit, _MOST_CURVED_EFFORT)
        reach = int(layout.model.rows.ceiling[layout.leading].max())
        inner_efforts = {}
        for radius in range(0, reach + 1, max(1, reach // _RADII)):
            if (effort := self.forecast(voronoi.within(radius), limit)) >= limit:
                break
            inner_efforts[radius] = effort
        best = None
        for radius, inner in reversed(inner_efforts.items()):
            outskirts = outskirts_tree(problem, layout, radius)
            outer = self.forecast(outskirts, limit)
            if inner + outer < limit:
                limit = inner + outer
                best = EstimatedTree(outskirts.joined(voronoi.within(radius)), limit)
            if outer >= inner:
                break
        return best
