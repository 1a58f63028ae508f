"""How long a step in a continuous column is to the model, and when two points are the same."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import EPSILON, Bools, Floats, Ints
from botorch_ilp.problem.domain.space import Space

# Two continuous values are the same within this fraction of their column's unit.
SAME_SHARE = 1e-4
# The smallest number by which it is safe to divide.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Scale:
    """The *units* in which steps and distances are measured, for each of `d` columns.

    A continuous column's unit is its width, unless the model sees the column through a nonlinear
    transform `z(x)`. The unit at `x` is then `(z(high) - z(low)) / z'(x)`: the width that the
    column would have if the transform had that derivative everywhere. A discrete column's is zero.

    Attributes:
        widths: The width of each continuous column, and zero for the others.
        doses: For a semicontinuous column, which is either zero or within an interval apart from
            zero, that interval's end that is nearest to zero. It is zero for the other columns.
        precision: The machine epsilon of the caller's dtype.
        curves: For each column with a nonlinear transform, some rising values and the units there.
    """

    widths: Floats
    doses: Floats
    precision: float = EPSILON
    curves: Mapping[int, tuple[Floats, Floats]] = field(default_factory=dict)

    @classmethod
    def of(cls, space: Space, precision: float = EPSILON, doses: Floats | None = None) -> "Scale":
        """The scale of a space in which no column has a nonlinear transform."""
        low, high = space.bounds * space.is_continuous
        if doses is None:
            doses = np.zeros(space.d)
        return cls(widths=high - low, doses=doses, precision=precision)

    def units(self, X: Floats) -> Floats:
        """The `n x d` units at the `n x d` points `X`."""
        units = np.tile(self.widths, (len(X), 1))
        for column, (values, units_at_values) in self.curves.items():
            units[:, column] = np.interp(X[:, column], values, units_at_values)
        return units

    def duplicate_radii(self, X: Floats) -> Floats:
        """`n x d`: how far another point may lie from each of these and still be its duplicate.

        The radii include the rounding to the caller's dtype, so that a point outside them is still
        no duplicate once it has been rounded.
        """
        rounding = self.precision / 2 * np.abs(X) * (self.widths > 0)
        radii = SAME_SHARE * self.units(X) + rounding
        # However small a dose is, it is not the same as zero.
        half_way_to_zero = np.maximum(np.abs(X), np.abs(self.doses)) / 2
        return np.where(self.doses == 0, radii, np.minimum(radii, half_way_to_zero))


class _SortedProjections(NamedTuple):
    """The dot products of `P` centres with one direction, in rising order."""

    direction: Floats  # d
    order: Ints  # P: the centres' indices
    projections: Floats  # P
    tolerance: float  # No duplicate's projection is farther than this from its centre's.


@dataclass(frozen=True, eq=False)
class Duplicates:
    """The points that are within the `radii` of one of the `centres` in every column.

    Both arrays are `P x d`.
    """

    centres: Floats
    radii: Floats

    def contains(self, X: Floats) -> Bools:
        """Whether each of the `n x d` points is a duplicate.

        All points are projected onto a random direction. A duplicate's projection is close to its
        centre's, and few others are, so each point is compared in full with only a few centres.
        """
        direction, order, centre_projections, tolerance = self._sorted_projections
        projections = X @ direction
        firsts = np.searchsorted(centre_projections, projections - tolerance)
        stops = np.searchsorted(centre_projections, projections + tolerance, side="right")
        num_close = stops - firsts
        is_duplicate = np.zeros(len(X), dtype=bool)
        for offset in range(num_close.max(initial=0)):
            points = np.flatnonzero((num_close > offset) & ~is_duplicate)
            centres = order[firsts[points] + offset]
            differences = np.abs(X[points] - self.centres[centres])
            is_duplicate[points] = (differences <= self.radii[centres]).all(axis=1)
        return is_duplicate

    @cached_property
    def _sorted_projections(self) -> _SortedProjections:
        d = self.centres.shape[1]
        magnitudes = (np.abs(self.centres) + self.radii).max(axis=0)
        # Dividing by the columns' widths lets each have about the same say in a projection.
        widths = np.maximum(self.radii.max(axis=0) / SAME_SHARE, np.ptp(self.centres, axis=0))
        widths = np.where(widths > _TINY, widths, np.maximum(magnitudes, 1.0))
        direction = (1 + np.random.default_rng(0).random(d)) / widths
        projections = self.centres @ direction
        order = np.argsort(projections)
        rounding = 4 * d * EPSILON * (magnitudes @ direction)  # in two sums of `d` products
        return _SortedProjections(
            direction=direction,
            order=order,
            projections=projections[order],
            tolerance=float((self.radii @ direction).max() + rounding),
        )
