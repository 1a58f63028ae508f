"""The columns that are searched by intervals, at a cost that their width does not change.

The kernel must see such a column as one number. Its *coordinate* is that number, scaled to run
from 0 to 1, and its part of each distance is a quadratic in the coordinate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats, Ints
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.gp.encoding import Shape
from botorch_ilp.problem.gp.process import GaussianProcess

# A column with more values is wide. Beside one, so is any ordered column with more than the second.
WIDE, _WIDE_BESIDE_ANOTHER = 256, 12
# A continuous column's transform is tabulated at this many knots, and as many on a log scale.
_KNOTS = 513


@dataclass(frozen=True, eq=False)
class Intervals:
    """`I` columns of a space.

    Attributes:
        columns: Their indices.
        values: Each one's values, or for a continuous one its knots.
        coordinates: The coordinates of those.
        is_straight: Whether each one's coordinate is linear in its value.
        ends: The space, with only the two ends of these columns.
        locate: The `n x I` coordinates of `n x d` points.
    """

    columns: Ints
    values: list[Floats]
    coordinates: list[Floats]
    is_straight: list[bool]
    ends: Space
    locate: Callable[[Floats], Floats]

    @classmethod
    def none(cls, space: Space) -> "Intervals":
        return cls(np.empty(0, dtype=np.int64), [], [], [], space, lambda X: X[:, :0])


def find_intervals(space: Space, processes: list[GaussianProcess]) -> Intervals | None:
    """`None` if a continuous or wide column is not one ordered number to every process."""
    found: dict[int, tuple[Floats, Floats, GaussianProcess | None]] = {}
    for i in np.flatnonzero(space.is_continuous | (space.sizes > _WIDE_BESIDE_ANOTHER)).tolist():
        values = knots(*space.columns[i]) if space.is_continuous[i] else space.columns[i]
        if (seen := _coordinates(space, i, values, processes)) is not None:
            found[i] = values, *seen
        elif space.is_continuous[i] or space.sizes[i] > WIDE:
            return None
    columns = np.array(list(found), dtype=np.int64)
    ends = [own[[0, -1]] if i in found else own for i, own in enumerate(space.columns)]

    def locate(X: Floats) -> Floats:
        points, coordinates = np.vstack([X, space.bounds]), np.empty((len(X), len(found)))
        encoded = {gp: gp.encoding.apply(points) for gp in processes}
        for place, (i, (_, _, gp)) in enumerate(found.items()):
            z = points[:, i] if gp is None else encoded[gp][:, gp.encoding.inputs_of(i)[0]]
            coordinates[:, place] = (z[:-2] - z[-2]) / (z[-1] - z[-2])
        return coordinates

    return Intervals(
        columns,
        [values for values, _, _ in found.values()],
        [coordinates for _, coordinates, _ in found.values()],
        [max(_shapes(i, processes), default=Shape.STRAIGHT) is Shape.STRAIGHT for i in found],
        Space.of(ends, space.continuous),
        locate,
    )


def knots(low: float, high: float) -> Floats:
    """Fewer, where float64 has no more values in the range."""
    even = np.unique(np.linspace(low, high, _KNOTS))
    if not 0 < 4 * low < high:
        return even
    spread = np.geomspace(low, high, _KNOTS)
    return np.union1d(even, spread[spread < even[_KNOTS // 8]])


def _shapes(column: int, processes: list[GaussianProcess]) -> list[Shape]:
    return [gp.encoding.shapes[j] for gp in processes for j in gp.encoding.inputs_of(column)]


def _coordinates(
    space: Space, column: int, values: Floats, processes: list[GaussianProcess]
) -> tuple[Floats, GaussianProcess | None] | None:
    """Those of `values`, and a process that sees them. All that do must agree."""
    shapes = _shapes(column, processes) if space.is_continuous[column] else []
    # Steps that agree at every knot may still differ between two.
    if Shape.UNKNOWN in shapes or (Shape.STEPPED in shapes and len(shapes) > 1):
        return None
    points = np.tile(space.bounds[0], (len(values), 1))
    points[:, column] = values
    coordinates, seer = (values - values[0]) / (values[-1] - values[0]), None
    for gp in processes:
        if not (inputs := gp.encoding.inputs_of(column)):
            continue
        is_category = any(term.weights[1, inputs].any() for term in gp.structure.terms)
        if len(inputs) > 1 or len(gp.encoding.sources[inputs[0]]) > 1 or is_category:
            return None
        z = gp.encoding.apply(points)[:, inputs[0]]
        if z[0] == z[-1]:
            return None
        t = (z - z[0]) / (z[-1] - z[0])
        rounding = 16 * EPSILON * (1 + np.abs(z).max() / abs(z[-1] - z[0]))
        if (np.diff(t) <= 0).any() or (seer and np.abs(t - coordinates).max() > rounding):
            return None
        coordinates, seer = t, gp
    return coordinates, seer
