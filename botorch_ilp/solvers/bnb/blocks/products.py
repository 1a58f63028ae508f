"""Find the points of a block that may beat a target, by matrix products.

The columns are split in two, so that a point is a *row* and a *place*. Under a product kernel, its
features are those of its row times those of its place. A sum over the observations is then one
matrix product for a whole *block* of rows, and no chord is needed.
"""

import math
from dataclasses import dataclass

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import EPSILON, Floats, Ints, sum_levels
from botorch_ilp.problem.problem import Objective
from botorch_ilp.solvers.bnb.cutoffs.needed_mean import NeededMean
from botorch_ilp.solvers.bnb.shared.compiled.rounding import DRIFT

# Single precision is twice as fast. It serves if its rounding is below this share of the spread.
_SINGLE, _SMALL_ROUNDING = float(np.finfo(np.float32).eps), 0.02
_POINTS_AT_ONCE = 512
# The most points of several rows that the second test is put to, and the third.
_MOST_LEFT = 2**16, 2**13


@dataclass(frozen=True, eq=False)
class Blocks:
    """`objective` has one mean with no linear part, and its terms are all exponential."""

    objective: Objective
    row_columns: Ints
    place_columns: Ints

    @property
    def num_rows(self) -> int:
        return math.prod(self.objective.expander.space.sizes[self.row_columns].tolist())

    @cached_property
    def places(self) -> Ints:
        count = self.objective.expander.space.sizes[self.place_columns].prod()
        return self._levels(self.place_columns, np.arange(count))

    @cached_property
    def loadings(self) -> Floats:
        terms = self.objective.expansion.terms
        return np.hstack([term.profile(np.zeros(1)) * term.loadings for term in terms])

    def candidates(self, numbers: Ints, needed: NeededMean) -> tuple[Ints | None, float]:
        """The levels of the points in those rows that may beat the target, and the multiplications.

        Each of three tests is tighter than the last, and is put to the points that are left. If
        too many are, the result is `None`, and the caller should ask about fewer rows.
        """
        rows, (sums, width) = self._levels(self.row_columns, numbers), self.loadings.shape
        features = self._features(rows)
        z = (features * self._middle) @ self.loadings[2:].T
        row, place = self._above_line(features, z, *needed.line)
        products = (len(rows) + 2 * len(np.unique(row))) * (len(self.places) + 4 * sums)
        if z.shape[1] and len(row) <= _MOST_LEFT[0]:
            is_kept = needed.is_met(*self._by_row_tangents(features, z, row, place))
            row, place = row[is_kept], place[is_kept]
        if len(row) > _MOST_LEFT[1] and len(rows) > 1:
            return None, products * (width + 32)
        is_kept = np.empty(len(row), dtype=bool)
        for first in range(0, len(row), _POINTS_AT_ONCE):
            own = slice(first, first + _POINTS_AT_ONCE)
            is_kept[own] = needed.is_met(
                *self._moments(features[row[own]] * self._of_places[place[own]])
            )
        points = np.hstack([rows[row[is_kept]], self.places[place[is_kept]]])
        return np.sort(points, axis=1), (products + 3 * len(row) * sums) * (width + 32)

    def _above_line(
        self, features: Floats, z: Floats, slope: float, cutoff: float
    ) -> tuple[Ints, Ints]:
        """The rows and places of the points that may have `mean + slope * sigma > cutoff`.

        With `z` the whitened sums `W f` at a row's middle, and `s / 2` at least sigma's floor:

            sigma <= s / 2 + sigma^2 / (2 s),    sigma^2 <= prior - 2 z.W f + |z|^2
        """
        constants, floors = self.objective.expansion.constants, self.objective.formula.least_sigmas
        weights, cutoffs = np.zeros((len(z), len(self.loadings))), cutoff - constants[0]
        weights[:, 0] = 1.0
        if slope:
            prior, explained = constants[1], np.einsum("nj,nj->n", z, z)
            s = np.maximum(np.sqrt((prior - explained).clip(min=1e-6 * prior)), 2 * floors)
            weights[:, 2:] = -slope / s[:, None] * z
            cutoffs = cutoffs - (1 + DRIFT) * slope * (s + (prior + explained) / s) / 2
        lines, scales, rounding = self._products(features, weights)
        cutoffs = (cutoffs - rounding).clip(-2 * scales, 2 * scales) / scales
        return np.divmod(
            np.flatnonzero(lines > cutoffs.astype(lines.dtype)[:, None]), len(self.places)
        )

    def _by_row_tangents(
        self, features: Floats, z: Floats, row: Ints, place: Ints
    ) -> tuple[Floats, Floats]:
        """At least the points' means and deviations: `sigma^2 <= prior - (z.W f)^2 / |z|^2`."""
        constants, (used, row) = self.objective.expansion.constants, np.unique(row, False, True)
        for_mean, for_variance = np.zeros((2, len(used), len(self.loadings)))
        lengths = np.linalg.norm(z[used], axis=1, keepdims=True).clip(min=1e-100)
        for_mean[:, 0], for_variance[:, 2:] = 1.0, z[used] / lengths
        found, scales, rounding = self._products(features[used], for_mean)
        means = constants[0] + found[row, place] * scales[row] + rounding[row]
        found, scales, rounding = self._products(features[used], for_variance)
        along = (found[row, place] * scales[row] - rounding[row]).clip(min=0)
        return means, np.sqrt(((1 + DRIFT) * constants[1] - along**2).clip(min=0))

    def _products(self, features: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's `weights @ loadings @ f` at every place, in units of the row's scale.

        Returns those, the scales, and each row's rounding. No feature is above 1, so the terms of
        a product add up to at most the scale, and single precision cannot overflow.
        """
        count, places = features.shape[1], self._of_places
        rounding = (DRIFT + count * EPSILON) * np.abs(weights) @ self._sizes
        terms = weights @ self.loadings * features
        scales = np.abs(terms).sum(axis=1) + 1e-300
        in_single = (count + 8) * _SINGLE / 2 * scales
        if (in_single < _SMALL_ROUNDING * self.objective.formula.spread).all():
            rounding, places = rounding + in_single, self._of_places_single
        return (terms / scales[:, None]).astype(places.dtype) @ places.T, scales, rounding

    def _moments(self, features: Floats) -> tuple[Floats, Floats]:
        moments = self.objective.expansion.moments_of_sums(features @ self.loadings.T)
        return moments[:, 0], np.sqrt(moments[:, 1:].sum(axis=1).clip(min=0))

    def _levels(self, columns: Ints, numbers: Ints) -> Ints:
        space = self.objective.expander.space
        strides = np.cumprod(space.sizes[columns]) // space.sizes[columns]
        digits: Ints = numbers[:, None] // strides % space.sizes[columns]
        return space.starts[columns] + digits

    def _features(self, levels: Ints) -> Floats:
        return np.exp(-sum_levels(self._exponents, levels))

    @cached_property
    def _exponents(self) -> Floats:
        return np.hstack([(t.rate or 0.0) * t.table for t in self.objective.expansion.terms])

    @cached_property
    def _sizes(self) -> Floats:
        return np.abs(self.loadings).sum(axis=1)

    @cached_property
    def _of_places(self) -> Floats:
        return self._features(self.places)

    @cached_property
    def _of_places_single(self) -> Floats:
        """Denormal numbers are slow, and so small that the rounding covers them."""
        return np.where(self._of_places < 1e-20, 0.0, self._of_places).astype(np.float32)

    @cached_property
    def _middle(self) -> Floats:
        return self._of_places.mean(axis=0)
