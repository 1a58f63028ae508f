"""A few levels of each wide column, whose rows of a table determine those of all its levels.

A squared distance is a quadratic in the column's transformed value. The skeleton keeps the ends,
the middle and the levels beside each centre, so its tables also have the whole grid's extremes.
"""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import EPSILON, Floats, Ints
from botorch_ilp.problem.expander import Expander
from botorch_ilp.problem.quantities import Quantities
from botorch_ilp.problem.space import Space

# A column with more values is wide.
WIDE = 256


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Part of a grid.

    Attributes:
        grid: The whole space.
        levels: Those of its levels that are kept, in order.
        coordinates: For each level of a wide column, its transformed value, rising from 0 to 1.
        knots: For each wide column, three kept levels: its first, a middle one and its last.
    """

    grid: Space
    levels: Ints
    coordinates: Floats
    knots: dict[int, Ints]

    @cached_property
    def space(self) -> Space:
        return Space(self.grid.values[self.levels], np.searchsorted(self.levels, self.grid.starts))

    def quadratic(self, table: Floats, column: int) -> Floats:
        """`3 x K`: a wide column's entry at coordinate `t` is these times `(1, t, t^2)`."""
        first, middle, last = table[np.searchsorted(self.levels, self.knots[column])]
        t = self.coordinates[self.knots[column][1]]
        bend = ((last - first) - (middle - first) / t) / (1 - t)
        return np.array([first, last - first - bend, bend])

    def sum_levels(self, table: Floats, points: Ints) -> Floats:
        """Add up the entries of the grid's `n x d` points, from the skeleton's table."""
        rows = np.searchsorted(self.levels, points)
        entries = table[rows]
        for column in self.knots:
            is_between = self.levels[rows[:, column]] != points[:, column]
            powers = self.coordinates[points[is_between, column], None] ** np.arange(3)
            entries[is_between, column] = powers @ self.quadratic(table, column)
        return entries.sum(axis=1)


def find_skeleton(expander: Expander, quantities: Quantities) -> Skeleton | None:
    """`None` unless each wide column is seen as one ordered number, by squared distances alone."""
    grid, knots = expander.space, {}
    coordinates, is_kept = np.zeros(grid.num_levels), (grid.sizes <= WIDE)[grid.column]
    for column in np.flatnonzero(grid.sizes > WIDE).tolist():
        if (found := _coordinates_and_centres(expander, quantities, column)) is None:
            return None
        t, centres = found
        middle = np.abs(t - 0.5).argmin()
        if not ((np.diff(t) > 0).all() and 0.05 < t[middle] < 0.95):
            return None
        first = grid.starts[column]
        coordinates[first : first + len(t)] = t
        knots[column] = first + np.array([0, middle, len(t) - 1])
        beside = np.searchsorted(t, centres)[:, None] + np.arange(-2, 3)
        is_kept[knots[column]] = is_kept[first + beside.clip(0, len(t) - 1)] = True
    return Skeleton(grid, np.flatnonzero(is_kept), coordinates, knots)


def _coordinates_and_centres(
    expander: Expander, quantities: Quantities, column: int
) -> tuple[Floats, Floats] | None:
    """Of the column's levels, and of the observations and anchors. All processes must agree."""
    coordinates, centres = [], [np.empty(0)]
    for g, gp in enumerate(quantities.processes):
        inputs = [j for j, source in enumerate(gp.encoding.sources) if column in source]
        if not (inputs and quantities.is_used(g)):
            continue
        entries, j = expander.entries(gp), inputs[0]
        z = entries.values[entries.inputs == j]
        is_squared = not any(term.weights[1:, j].any() for term in gp.structure.terms)
        if len(inputs) > 1 or not is_squared or z[0] == z[-1]:
            return None
        coordinates.append((z - z[0]) / (z[-1] - z[0]))
        seen = np.append(gp.inputs[:, j], quantities.joints[g].inputs[:, j])
        centres.append((seen - z[0]) / (z[-1] - z[0]))
    t, *others = coordinates or [np.linspace(0, 1, expander.space.sizes[column])]
    if any(np.abs(other - t).max() > 16 * EPSILON for other in others):
        return None
    return t, np.concatenate(centres)
