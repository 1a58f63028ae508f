"""Trees of shells: the ways to cover the space with cells, and the root node of each cell."""

from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints, is_integral
from botorch_ilp.problem.problem import Problem
from botorch_ilp.solvers.bnb.cutoffs.compiled.hooks import rule_name
from botorch_ilp.solvers.bnb.cutoffs.rules import cutoff_rules_for
from botorch_ilp.solvers.bnb.shared.compiled import node as slots
from botorch_ilp.solvers.bnb.shared.compiled.model import Cell
from botorch_ilp.solvers.bnb.shared.compiled.rounding import drift
from botorch_ilp.solvers.bnb.shells.compiled.parabolas import new_parabolas
from botorch_ilp.solvers.bnb.shells.compiled.search import search_shells
from botorch_ilp.solvers.bnb.shells.layout import Layout, is_trust_region
from botorch_ilp.solvers.bnb.tree import Searcher, SearchOutcome, Tree, fill_box
from botorch_ilp.solvers.jit.cache import entry_point
from botorch_ilp.solvers.shell_geometry import rho_slopes, rho_steps_from, strides

# Levels times rows times cells.
_MOST_ENTRIES = 1e7


@dataclass(frozen=True, eq=False)
class ShellTree(Tree):
    layout: Layout
    cells: list[Cell]

    @property
    def name(self) -> str:
        if any(cell.is_curved for cell in self.cells):
            return "parabolas"
        return "Voronoi cells" if len(self.cells) > 1 else "central shells"

    @property
    def sample_width(self) -> int:
        return 24

    def searcher(self) -> Searcher:
        layout, objective = self.layout, self.problem.objective
        rule_for_target = cutoff_rules_for(objective)
        work = slots.new_work(layout.model, objective.formula.num_slacks)
        has_curves = any(cell.is_curved for cell in self.cells)
        parabolas = new_parabolas(layout.table.shape[1], layout.space.d) if has_curves else None

        def search(stack: Floats, size: int, target: float, most_cost: float) -> SearchOutcome:
            cell, work.best_point[:] = self.cells[int(stack[size - 1, slots.CELL])], -1
            cutoff_rule = rule_for_target(target)
            cost = (
                layout.node_cost * (layout.curved_effort if cell.is_curved else 1)
                + cutoff_rule.cost
            )
            name = f"{rule_name(cutoff_rule)} search" + " with parabolas" * cell.is_curved
            size, nodes = entry_point(search_shells, "bnb", name)(
                layout.model,
                cell,
                cutoff_rule,
                work,
                parabolas if cell.is_curved else None,
                stack,
                size,
                max(1, int(most_cost / cost)),
            )
            x = None
            if work.best_point[0] >= 0:
                x = self.problem.space.values[layout.merged.restore(work.best_point)]
            return SearchOutcome(size, nodes, nodes * cost, x)

        return search

    def within(self, radius: int) -> "ShellTree":
        """The shells below `radius`, where `rho` is a whole number."""
        roots = self.roots.copy()
        roots[:, slots.SHELL_HIGH] = roots[:, slots.SHELL_HIGH].clip(max=radius - 1)
        return self.of(roots)

    def joined(self, other: "ShellTree") -> "ShellTree":
        """Both trees. The other one is searched first."""
        roots = other.roots.copy()
        roots[:, slots.CELL] += len(self.cells)
        return replace(self, roots=np.vstack([self.roots, roots]), cells=self.cells + other.cells)


def central_tree(problem: Problem, layout: Layout) -> ShellTree:
    """One cell, around the middle of the observations. It suits those that cluster.

    A trust region gives the origin instead, and ends the shells at its farthest point.
    """
    space, table, constraints = layout.space, layout.table[:, layout.leading], problem.constraints
    origin, radius = space.argmin(table.sum(axis=1)), space.d
    for row in np.flatnonzero(is_trust_region(space, constraints))[:1]:
        if (space.column_min(changes := layout.model.checks.table[row]) == 0).all():
            origin, radius = space.argmin(changes), int(constraints.upper[row])
            radius = radius if (changes == 0).sum() == space.d else space.d
    rho_steps = rho_steps_from(origin, space, table)
    cell = _cell(layout, rho_steps, np.full(layout.table.shape[1], -np.inf))
    root = _root(problem, layout, cell, 0)
    root[slots.SHELL_HIGH] = np.sort(space.column_max(rho_steps))[::-1][:radius].sum()
    return ShellTree(root[None], problem, layout, [cell])


def voronoi_tree(problem: Problem, layout: Layout) -> ShellTree | None:
    """A cell for each observation that raises the mean, of the points nearest to it.

    It suits scattered observations: in a cell, none of the others is nearer than `rho`, so their
    peaks stay out of the chords. The cell of the largest weight is searched first.
    """
    space, table, peaks = layout.space, layout.table, _peaks(layout)
    if not 0 < len(peaks) * table.size <= _MOST_ENTRIES:
        return None
    cells = []
    for number, peak in enumerate(peaks):
        least = space.column_min(table[:, peak])
        clearance = np.full(table.shape[1], -np.inf)
        clearance[peaks] = least.sum()
        # A tie goes to one cell.
        clearance[peaks[number + 1 :]] += layout.model.rows.is_whole[peak]
        cells.append(_cell(layout, table[:, peak] - least[space.column], clearance))
    roots = np.array([_root(problem, layout, cell, n) for n, cell in enumerate(cells)])
    return ShellTree(roots, problem, layout, cells)


def outskirts_tree(problem: Problem, layout: Layout, radius: int) -> ShellTree:
    """One cell, bounded by parabolas, of the points at least `radius` from every peak."""
    clearance = np.full(layout.table.shape[1], -np.inf)
    clearance[_peaks(layout)] = radius
    cell = _cell(layout, np.zeros(layout.space.num_levels), clearance)._replace(is_curved=True)
    return ShellTree(_root(problem, layout, cell, 0)[None], problem, layout, [cell])


def _peaks(layout: Layout) -> Ints:
    """The rows of the observations that raise the mean, by rising weight."""
    weights = layout.model.features.loadings[0]
    rows = np.arange(len(weights))[layout.leading]
    return rows[np.argsort(weights[rows])[np.count_nonzero(weights[rows] <= 0) :]]


def _cell(layout: Layout, rho_steps: Floats, clearance: Floats) -> Cell:
    space = layout.space
    steps = layout.table - layout.table[space.argmin(rho_steps)[space.column]]
    rho_slope = rho_slopes(steps, rho_steps)
    rho_slope[layout.leading] = 1.0
    residual = steps - rho_steps[:, None] * rho_slope
    is_whole = is_integral(rho_steps) and rho_steps.max() < 2**20
    return Cell(
        rho_steps=rho_steps,
        widest=float(rho_steps.max()),
        drift=0.0
        if is_whole
        else drift(space.num_levels) * float(space.column_max(rho_steps).sum()),
        rho_slope=rho_slope,
        stride=strides(residual, rho_slope) if is_whole else np.ones(len(rho_slope)),
        spread=space.column_max(residual) - space.column_min(residual),
        clearance=clearance,
        is_curved=False,
    )


def _root(problem: Problem, layout: Layout, cell: Cell, number: int) -> Floats:
    space, model, table = layout.space, layout.model, layout.table
    storage = np.zeros(slots.node_size(model))
    node = slots.view(storage, slots.node_shape(model.features, space.d))
    lean = cell.rho_steps[:, None] * cell.rho_slope
    aggregated = np.hstack([table - lean, table, table + lean])
    node.least[:], node.most[:] = (
        space.column_min(aggregated).sum(0),
        space.column_max(aggregated).sum(0),
    )
    node.base[:] = table[model.rows.reference].sum(axis=0)
    node.tangent[:] = table[space.argmin(cell.rho_steps)].sum(axis=0)
    node.relaxed[:], node.settled[:], node.allowed[:] = 0.5, -1.0, 1.0

    node.head[slots.CELL] = number
    node.head[slots.SHELL_HIGH] = space.column_max(cell.rho_steps).sum()
    fill_box(problem.objective, node.head, node.box)
    tops = node.box[slots.HIGH :: slots.SLOTS][problem.objective.formula.quantities.num_linear :]
    node.variance_tangent[: len(tops)] = tops**2
    return storage
