"""Find the columns that a prover searches by intervals, instead of value by value.

A table with a row for each value is impossible for a continuous column, and slow for one with very
many values. Such a column can still be bounded, at a cost that does not depend on its width, if
the kernel sees it as one ordered number `z`. Its *coordinate* is that number, scaled to `[0, 1]`:

    t = (z - z at the lower bound) / (z at the upper bound - z at the lower bound)

The column's part of each of the kernel's distances is then a quadratic in `t`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats, Ints
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.gp.encoding import Shape
from botorch_ilp.problem.gp.process import GaussianProcess

# A discrete column with more values than this is *wide*: it is not searched value by value.
WIDE = 256
# Where intervals are used at all, they also serve each ordered column with more values than this.
_MAX_LISTED_VALUES = 12
# The number of evenly spaced values at which a continuous column's transform is tabulated.
_NUM_KNOTS = 513
# A positive column gets knots on a log scale too if its bounds differ by more than this factor.
_LOG_SCALE_RATIO = 4
# The knots on a log scale are kept within this many of the even steps from the lower bound.
_NUM_REFINED_STEPS = _NUM_KNOTS // 8
# The relative rounding error that is allowed for in a transformed value.
_TRANSFORM_ROUNDING = 16 * EPSILON
# The row of a kernel term's weights that multiplies `x != y`, as for a categorical column.
_MISMATCH = 1


@dataclass(frozen=True, eq=False)
class Intervals:
    """The `I` columns of a space that are searched by intervals.

    Attributes:
        columns: Their `I` indices in the space.
        values: For each, its allowed values, or its `knots` if it is continuous.
        coordinates: For each, the coordinates of those values, which rise from 0 to 1.
        is_straight: For each, whether its coordinate is linear in its value.
        ends: The space, in which each of these columns has only its two ends.
        locate: Maps `n x d` points to their `n x I` coordinates.
    """

    columns: Ints
    values: list[Floats]
    coordinates: list[Floats]
    is_straight: list[bool]
    ends: Space
    locate: Callable[[Floats], Floats]

    @classmethod
    def none(cls, space: Space) -> "Intervals":
        """For a space in which every column is searched value by value."""
        return cls(
            columns=np.empty(0, dtype=np.int64),
            values=[],
            coordinates=[],
            is_straight=[],
            ends=space,
            locate=lambda X: X[:, :0],
        )


@dataclass(frozen=True, eq=False)
class _IntervalColumn:
    """One column of `Intervals`.

    `process` is one whose encoding gives the coordinates, or `None` if no process sees the column.
    """

    index: int
    values: Floats
    coordinates: Floats
    process: GaussianProcess | None


def find_intervals(space: Space, processes: list[GaussianProcess]) -> Intervals | None:
    """The interval columns, or `None` if a continuous or wide column cannot be one."""
    columns = []
    for i in np.flatnonzero(space.is_continuous | (space.sizes > _MAX_LISTED_VALUES)).tolist():
        column = _as_interval_column(space, i, processes)
        if column is not None:
            columns.append(column)
        elif space.is_continuous[i] or space.sizes[i] > WIDE:
            return None

    kept_values = list(space.columns)
    is_straight = []
    for column in columns:
        kept_values[column.index] = space.columns[column.index][[0, -1]]
        shapes = _transform_shapes(column.index, processes)
        is_straight.append(all(shape is Shape.STRAIGHT for shape in shapes))
    return Intervals(
        columns=np.array([column.index for column in columns], dtype=np.int64),
        values=[column.values for column in columns],
        coordinates=[column.coordinates for column in columns],
        is_straight=is_straight,
        ends=Space.of(kept_values, space.continuous),
        locate=partial(_locate, space, processes, columns),
    )


def knots(low: float, high: float) -> Floats:
    """Rising values from `low` to `high`, at which to tabulate a continuous column's transform.

    They are evenly spaced, with more near `low` where a logarithm would be steep. There are fewer
    if float64 has too few values in the range.
    """
    even = np.unique(np.linspace(low, high, _NUM_KNOTS))
    if not 0 < _LOG_SCALE_RATIO * low < high:
        return even
    logarithmic = np.geomspace(low, high, _NUM_KNOTS)
    return np.union1d(even, logarithmic[logarithmic < even[_NUM_REFINED_STEPS]])


def _locate(
    space: Space, processes: list[GaussianProcess], columns: list[_IntervalColumn], X: Floats
) -> Floats:
    """The `n x I` coordinates of the `n x d` points `X`."""
    # The last two rows are the lower and the upper bounds, whose coordinates are 0 and 1.
    points = np.vstack([X, space.bounds])
    encoded = {gp: gp.encoding.apply(points) for gp in processes}
    coordinates = np.empty((len(X), len(columns)))
    for interval, column in enumerate(columns):
        gp = column.process
        if gp is None:
            z = points[:, column.index]
        else:
            z = encoded[gp][:, gp.encoding.inputs_of(column.index)[0]]
        coordinates[:, interval] = (z[:-2] - z[-2]) / (z[-1] - z[-2])
    return coordinates


def _as_interval_column(
    space: Space, column: int, processes: list[GaussianProcess]
) -> _IntervalColumn | None:
    """`None` unless all the processes that see the column give it the same rising coordinates."""
    values = space.columns[column]
    if space.is_continuous[column]:
        values = knots(*values)
        shapes = _transform_shapes(column, processes)
        # Two step functions that agree at every knot may still differ between two knots.
        if Shape.UNKNOWN in shapes or (Shape.STEPPED in shapes and len(shapes) > 1):
            return None
    points = np.tile(space.bounds[0], (len(values), 1))
    points[:, column] = values

    coordinates = (values - values[0]) / (values[-1] - values[0])
    process = None
    for gp in processes:
        inputs = gp.encoding.inputs_of(column)
        if not inputs:
            continue
        if not _is_one_number(gp, inputs):
            return None
        z = gp.encoding.apply(points)[:, inputs[0]]
        if z[0] == z[-1]:
            return None
        t = (z - z[0]) / (z[-1] - z[0])
        if (np.diff(t) <= 0).any():
            return None
        rounding = _TRANSFORM_ROUNDING * (1 + np.abs(z).max() / abs(z[-1] - z[0]))
        if process is not None and np.abs(t - coordinates).max() > rounding:
            return None
        coordinates = t
        process = gp
    return _IntervalColumn(index=column, values=values, coordinates=coordinates, process=process)


def _is_one_number(gp: GaussianProcess, inputs: list[int]) -> bool:
    """Whether a column's `inputs` are a single one, which is numeric and set by no other column."""
    is_categorical = any(term.weights[_MISMATCH, inputs].any() for term in gp.structure.terms)
    return len(inputs) == 1 and len(gp.encoding.sources[inputs[0]]) == 1 and not is_categorical


def _transform_shapes(column: int, processes: list[GaussianProcess]) -> list[Shape]:
    """How each kernel input that depends on the column follows it, in all the processes."""
    return [gp.encoding.shapes[j] for gp in processes for j in gp.encoding.inputs_of(column)]
