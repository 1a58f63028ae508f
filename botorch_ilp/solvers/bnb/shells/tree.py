"""Trees of shells, and the three ways in which they cover a grid with cells.

A *cell* is a part of the space with an origin of its own. A *shell* is the part of a cell in which
the distance `rho` from that origin lies in a given range. There the triangle inequality holds the
distance `q_k` to each observation to a short range, over which a chord is close to the kernel.

A *peak* is an observation with a positive weight `c_k` in the mean. Only the distances of the
kernel's leading term, which the layout names, define peaks and `rho`.
"""

from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.problem import Problem
from botorch_ilp.solvers.bnb.cutoffs.compiled.hooks import rule_name
from botorch_ilp.solvers.bnb.cutoffs.rules import cutoff_rules_for
from botorch_ilp.solvers.bnb.shared.compiled import node as slots
from botorch_ilp.solvers.bnb.shared.compiled.model import Cell
from botorch_ilp.solvers.bnb.shells.cells import new_cell, no_clearance, root_node
from botorch_ilp.solvers.bnb.shells.compiled.parabolas import new_parabolas
from botorch_ilp.solvers.bnb.shells.compiled.search import search_shells
from botorch_ilp.solvers.bnb.shells.layout import Layout, is_trust_region
from botorch_ilp.solvers.bnb.tree import Searcher, SearchOutcome, Tree
from botorch_ilp.solvers.jit.cache import entry_point
from botorch_ilp.solvers.shell_geometry import rho_steps_from

# Voronoi cells are built only if their number times the size of the layout's table is at most this.
_MAX_VORONOI_ENTRIES = 1e7
# The number of nodes of each depth that a forecast follows.
_SAMPLE_WIDTH = 24


@dataclass(frozen=True, eq=False)
class ShellTree(Tree):
    """Open nodes, each of which is a shell with some levels left in each column.

    Attributes:
        layout: The problem as flat arrays.
        cells: A node's `CELL` slot holds its index in this list.
    """

    layout: Layout
    cells: list[Cell]

    @property
    def name(self) -> str:
        if self._has_parabolas:
            return "parabolas"
        return "Voronoi cells" if len(self.cells) > 1 else "central shells"

    @property
    def sample_width(self) -> int:
        return _SAMPLE_WIDTH

    @property
    def shell_layout(self) -> Layout:
        return self.layout

    @property
    def _has_parabolas(self) -> bool:
        return any(cell.has_parabolas for cell in self.cells)

    def searcher(self) -> Searcher:
        layout = self.layout
        objective = self.problem.objective
        rule_for_target = cutoff_rules_for(objective)
        work = slots.new_work(layout.model, objective.formula.num_slacks)
        parabolas = None
        if self._has_parabolas:
            parabolas = new_parabolas(layout.table.shape[1], layout.space.d)

        def search(stack: Floats, size: int, target: float, max_cost: float) -> SearchOutcome:
            cell = self.cells[int(stack[size - 1, slots.CELL])]
            cutoff_rule = rule_for_target(target)
            # Each name is compiled separately, so a search by chords holds no code for parabolas.
            name = f"{rule_name(cutoff_rule)} search"
            if cell.has_parabolas:
                name += " with parabolas"
                node_cost = layout.parabola_node_cost + cutoff_rule.cost
            else:
                node_cost = layout.node_cost + cutoff_rule.cost

            work.best_point[:] = -1
            size, num_nodes = entry_point(search_shells, "bnb", name)(
                layout.model,
                cell,
                cutoff_rule,
                work,
                parabolas if cell.has_parabolas else None,
                stack,
                size,
                max(1, int(max_cost / node_cost)),
            )
            point = None
            if work.best_point[0] >= 0:
                point = self.problem.space.values[layout.merged.restore(work.best_point)]
            return SearchOutcome(
                size=size, nodes=num_nodes, cost=num_nodes * node_cost, point=point
            )

        return search

    def within(self, radius: int) -> "ShellTree":
        """The part of the tree with `rho < radius`. In every cell, `rho` must be a whole number."""
        roots = self.roots.copy()
        roots[:, slots.SHELL_HIGH] = roots[:, slots.SHELL_HIGH].clip(max=radius - 1)
        return self.of(roots)

    def joined(self, other: "ShellTree") -> "ShellTree":
        """The nodes of two trees that have the same layout. The other tree is searched first."""
        roots = other.roots.copy()
        roots[:, slots.CELL] += len(self.cells)
        return replace(self, roots=np.vstack([self.roots, roots]), cells=self.cells + other.cells)


def central_tree(problem: Problem, layout: Layout) -> ShellTree:
    """One cell, around the middle of the observations. It suits observations that cluster.

    If there is a trust region, its centre is the origin instead. At most `m` columns then differ
    from the origin, so `rho` is at most the sum of the `m` largest of the columns' largest entries.
    """
    space = layout.space
    origin, max_changes = _central_origin(problem, layout)
    rho_steps = rho_steps_from(origin, space, layout.table[:, layout.leading])
    cell = new_cell(layout, rho_steps, no_clearance(layout))
    root = root_node(problem, layout, cell, 0)
    largest_first = np.sort(space.column_max(rho_steps))[::-1]
    root[slots.SHELL_HIGH] = largest_first[:max_changes].sum()
    return ShellTree(roots=root[None], problem=problem, layout=layout, cells=[cell])


def voronoi_tree(problem: Problem, layout: Layout) -> ShellTree | None:
    """A cell for each peak, of the points that are nearest to it. It suits scattered observations.

    In the cell of peak `p`, `rho = q_p - min q_p`, where the minimum is over the whole space. Every
    peak `k` has `q_k >= q_p = rho + min q_p` there, so no chord spans the top of another peak.

    Returns:
        A tree that starts on the cell of the largest weight, or `None` if there are no peaks or too
        many.
    """
    space = layout.space
    peaks = _peaks(layout)
    if not 0 < len(peaks) * layout.table.size <= _MAX_VORONOI_ENTRIES:
        return None
    cells = []
    for index, peak in enumerate(peaks):
        entries = layout.table[:, peak]  # L
        min_entries = space.column_min(entries)  # d
        clearance = no_clearance(layout)
        clearance[peaks] = min_entries.sum()
        # Where distances are whole, a point that is equally near to several peaks belongs only to
        # the last of them. Elsewhere it belongs to them all.
        clearance[peaks[index + 1 :]] += layout.model.rows.is_whole[peak]
        cells.append(new_cell(layout, entries - min_entries[space.column], clearance))
    roots = np.array([root_node(problem, layout, cell, index) for index, cell in enumerate(cells)])
    return ShellTree(roots=roots, problem=problem, layout=layout, cells=cells)


def outskirts_tree(problem: Problem, layout: Layout, radius: int) -> ShellTree:
    """One cell, bounded by parabolas, of the points that are at least `radius` from every peak.

    It has no origin, and `rho` is zero throughout. Any other point has `rho <= q_p < radius` in the
    cell of its nearest peak `p`, so `voronoi_tree(...).within(radius)` covers the rest of the grid.
    The layout must take parabolas.
    """
    clearance = no_clearance(layout)
    clearance[_peaks(layout)] = radius
    cell = new_cell(layout, np.zeros(layout.space.num_levels), clearance, has_parabolas=True)
    root = root_node(problem, layout, cell, 0)
    return ShellTree(roots=root[None], problem=problem, layout=layout, cells=[cell])


def _central_origin(problem: Problem, layout: Layout) -> tuple[Ints, int]:
    """The origin's `d` levels, and the most columns in which a feasible point differs from it."""
    space = layout.space
    trust_regions = np.flatnonzero(is_trust_region(space, problem.constraints))
    if len(trust_regions):
        row = trust_regions[0]
        changes = layout.model.checks.table[row]  # L: the original columns that each level changes
        is_centre_on_grid = (space.column_min(changes) == 0).all()
        if is_centre_on_grid:
            # A second level without a change could differ from the origin at no cost.
            is_centre_unique = (changes == 0).sum() == space.d
            max_changes = int(problem.constraints.upper[row]) if is_centre_unique else space.d
            return space.argmin(changes), max_changes
    return space.argmin(layout.table[:, layout.leading].sum(axis=1)), space.d


def _peaks(layout: Layout) -> Ints:
    """The indices of the peaks' rows, in order of rising weight."""
    weights = layout.model.features.loadings[0]
    rows = np.arange(len(weights))[layout.leading]
    by_weight = rows[np.argsort(weights[rows])]
    return by_weight[weights[by_weight] > 0]
