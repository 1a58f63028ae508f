"""How long a step in a continuous column is to the model, and when two points are the same."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import EPSILON, Bools, Floats
from botorch_ilp.problem.domain.space import Space

# Continuous values are the same within this share of their column's width, as the model sees it.
SAME_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Scale:
    """A column's *unit* at a point is the width that it would have if it were straight there.

    Attributes:
        widths: Of the continuous columns, and zero for the others.
        doses: Each semicontinuous column's value that is nearest to zero, and zero for the others.
        precision: The relative spacing of the numbers in the caller's dtype.
        curves: For each column that the model bends, some rising values and the units at those.
    """

    widths: Floats
    doses: Floats
    precision: float = EPSILON
    curves: Mapping[int, tuple[Floats, Floats]] = field(default_factory=dict)

    @classmethod
    def of(cls, space: Space, precision: float = EPSILON, doses: Floats | None = None) -> "Scale":
        low, high = space.bounds * space.is_continuous
        return cls(high - low, np.zeros(space.d) if doses is None else doses, precision)

    def units(self, X: Floats) -> Floats:
        units = np.tile(self.widths, (len(X), 1))
        for column, (values, own) in self.curves.items():
            units[:, column] = np.interp(X[:, column], values, own)
        return units

    def duplicate_radii(self, X: Floats) -> Floats:
        """How far a copy of each point may lie from it. What is farther stays so when rounded."""
        reaches = SAME_SHARE * self.units(X) + self.precision / 2 * np.abs(X) * (self.widths > 0)
        # However small a dose is, it is not the same as none.
        half_way_to_zero = np.maximum(np.abs(X), np.abs(self.doses)) / 2
        return np.where(self.doses == 0, reaches, np.minimum(reaches, half_way_to_zero))


@dataclass(frozen=True, eq=False)
class Duplicates:
    """The points within the `reaches` of one of the `centres`, in every column."""

    centres: Floats
    reaches: Floats

    def contains(self, X: Floats) -> Bools:
        """Points that are the same have nearly the same shadow on a line, and few others do."""
        line, order, shadows, blur = self._shadows
        own = X @ line
        firsts = np.searchsorted(shadows, own - blur)
        counts = np.searchsorted(shadows, own + blur, side="right") - firsts
        is_duplicate = np.zeros(len(X), dtype=bool)
        for rank in range(counts.max(initial=0)):
            rows = np.flatnonzero((counts > rank) & ~is_duplicate)
            centres = order[firsts[rows] + rank]
            gaps = np.abs(X[rows] - self.centres[centres])
            is_duplicate[rows] = (gaps <= self.reaches[centres]).all(axis=1)
        return is_duplicate

    @cached_property
    def _shadows(self) -> tuple[Floats, np.ndarray, Floats, float]:
        sizes = (np.abs(self.centres) + self.reaches).max(axis=0)
        spans = np.maximum(self.reaches.max(axis=0) / SAME_SHARE, np.ptp(self.centres, axis=0))
        weights = 1 + np.random.default_rng(0).random(len(sizes))
        line = weights / np.where(spans > 1e-300, spans, np.maximum(sizes, 1.0))
        shadows = self.centres @ line
        order = np.argsort(shadows)
        blur = (self.reaches @ line).max() + 4 * len(line) * EPSILON * (sizes @ line)
        return line, order, shadows[order], float(blur)
