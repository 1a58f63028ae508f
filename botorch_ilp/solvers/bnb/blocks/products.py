"""Find the points of a grid that may beat a target, by matrix products.

The columns are split in two. A *row* is a choice of levels for the first part, and a *place* is one
for the second, so a point is a row and a place. A *block* is some rows, each with all the places.

The kernel has `K` *features* `f`, one for each term and each observation or anchor. Every term is
exponential in a distance that adds up over the columns, so a point's features are its row's times
its place's. Any weighted sum of the features is then one matrix product for a whole block.

The score depends on the mean `mu` and on at most one standard deviation `sigma`:

    mu = constant + (a weighted sum of f),    sigma^2 = prior - |W f|^2

`W f` holds the `J` *whitened* sums, which are too many to compute at every point. So three tests
are put in turn, each to the points that the last has left:

1. `_pass_line` bounds a linear function of `mu` and `sigma`, with one product.
2. `_moment_bounds` bounds `mu` and `sigma` separately, with two.
3. `_pass_exactly` computes them.

The first two allow for their rounding, which `_weighted_sums` bounds.
"""

import math
from dataclasses import dataclass

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import EPSILON, Bools, Floats, Ints, chunks_of, sum_levels
from botorch_ilp.problem.problem import Objective
from botorch_ilp.solvers.bnb.cutoffs.needed_mean import NeededMean
from botorch_ilp.solvers.bnb.shared.compiled.rounding import DRIFT

# The index of the mean among the sums, and among the expansion's constants.
_MEAN = 0
# The index of the variance among the expansion's constants. Its sum is zero, since the prior
# variance of these kernels is the same everywhere.
_VARIANCE = 1
# The indices of the whitened sums `W f`.
_WHITENED = slice(2, None)

# The second test is skipped if more points than this have passed the first.
_MAX_POINTS_TO_BOUND = 2**16
# A block of several rows is refused if more points than this are left for the third test.
_MAX_POINTS_TO_COMPUTE = 2**13
# The number of points whose exact moments are computed at once.
_CHUNK_POINTS = 512

# The machine epsilon of single precision, in which a matrix product is twice as fast.
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)
# Single precision is used if its rounding is below this fraction of the outcome's spread.
_MAX_SINGLE_ROUNDING = 0.02
# The roundings to allow for beside a product's `K` additions: those of its factors and its cutoff.
_EXTRA_ROUNDINGS = 8
# In single precision a smaller feature becomes zero, as denormal numbers are slow. What that drops
# is far below the allowance for rounding.
_MIN_SINGLE_FEATURE = 1e-20

# The variance at which a tangent touches is at least this fraction of the prior variance.
_MIN_TANGENT_VARIANCE = 1e-6
# A shorter vector is not scaled all the way to unit length, so that zero is no divisor.
_MIN_LENGTH = 1e-100
# Added to a scale, so that zero is no divisor.
_TINY = 1e-300

# For the count of multiplications: what an entry of a product costs beyond its `K` terms.
_COST_PER_ENTRY = 32
# For the count of multiplications: the products that setting up a row costs, for each sum.
_SETUP_PRODUCTS_PER_SUM = 4
# For the count of multiplications: the products that a point's exact moments cost, for each sum.
_EXACT_PRODUCTS_PER_SUM = 3


@dataclass(frozen=True, eq=False)
class Blocks:
    """A grid that is split into rows and `P` places.

    Attributes:
        objective: It has one mean, with no linear part, and at most one variance. All the terms of
            its kernel are exponential.
        row_columns: The columns whose levels make up a row.
        place_columns: The other columns, whose levels make up a place.
    """

    objective: Objective
    row_columns: Ints
    place_columns: Ints

    @property
    def num_rows(self) -> int:
        return math.prod(self.objective.expander.space.sizes[self.row_columns].tolist())

    @cached_property
    def places(self) -> Ints:
        """`P x len(place_columns)`: the levels of every place."""
        num_places = self.objective.expander.space.sizes[self.place_columns].prod()
        return self._levels(self.place_columns, np.arange(num_places))

    @cached_property
    def loadings(self) -> Floats:
        """`sums x K`: the features' weights in the mean's sum, the variance's, and then `W f`.

        They include each term's scale, so that every feature lies between 0 and 1.
        """
        terms = self.objective.expansion.terms
        return np.hstack([term.profile(np.zeros(1)) * term.loadings for term in terms])

    def candidates(self, row_numbers: Ints, needed: NeededMean) -> tuple[Ints | None, float]:
        """The points of a block that may beat a target.

        Args:
            row_numbers: The block's `R` rows, each a number below `num_rows`.
            needed: The mean that a point needs to beat the target.

        Returns:
            The `n x d` levels of those points, and about the number of multiplications spent. The
            levels are `None` if too many points pass the cheap tests. The caller should then ask
            about fewer rows. A single row is never refused.
        """
        num_sums, num_features = self.loadings.shape
        row_levels = self._levels(self.row_columns, row_numbers)
        row_features = self._features(row_levels)  # R x K
        # R x J: each row's `W f`, averaged over its places. The variance's tangents touch there.
        z = (row_features * self._mean_place_features) @ self.loadings[_WHITENED].T

        # Point `i` of those that are left has the row `rows[i]` and the place `places[i]`.
        rows, places = self._pass_line(row_features, z, *needed.line)
        rows_multiplied = len(row_levels) + 2 * len(np.unique(rows))  # by the first two tests
        num_entries = rows_multiplied * (len(self.places) + _SETUP_PRODUCTS_PER_SUM * num_sums)
        entry_cost = num_features + _COST_PER_ENTRY

        has_variance = z.shape[1] > 0
        if has_variance and len(rows) <= _MAX_POINTS_TO_BOUND:
            is_kept = needed.is_met(*self._moment_bounds(row_features, z, rows, places))
            rows, places = rows[is_kept], places[is_kept]
        if len(rows) > _MAX_POINTS_TO_COMPUTE and len(row_levels) > 1:
            return None, num_entries * entry_cost

        is_kept = self._pass_exactly(row_features, rows, places, needed)
        num_entries += _EXACT_PRODUCTS_PER_SUM * len(rows) * num_sums
        levels = np.hstack([row_levels[rows[is_kept]], self.places[places[is_kept]]])
        # Levels are numbered column by column, so sorting them restores the columns' order.
        return np.sort(levels, axis=1), num_entries * entry_cost

    def _pass_line(
        self, row_features: Floats, z: Floats, slope: float, cutoff: float
    ) -> tuple[Ints, Ints]:
        """The rows and places of the points that may have `mu + slope * sigma > cutoff`.

        For any vector `z` and any `s > 0`,

            sigma <= s / 2 + sigma^2 / (2 s),    sigma^2 <= prior - 2 z . W f + |z|^2

        With `s / 2` at least the floor under `sigma`, the first holds for the floored value too.
        The slope is not negative, so

            mu + slope * sigma <= mu - (slope / s) z . W f + slope (s + (prior + |z|^2) / s) / 2

        Each row has its own `z` and `s`. The last term is then a constant of the row, which is
        raised by the fraction `DRIFT` for its rounding, and the others are one weighted sum.
        """
        constants = self.objective.expansion.constants
        sum_weights = np.zeros((len(z), len(self.loadings)))
        sum_weights[:, _MEAN] = 1.0
        cutoffs = cutoff - constants[_MEAN]
        if slope:
            prior = constants[_VARIANCE]
            z_squared = np.einsum("nj,nj->n", z, z)
            sigmas_at_z = np.sqrt((prior - z_squared).clip(min=_MIN_TANGENT_VARIANCE * prior))
            s = np.maximum(sigmas_at_z, 2 * self.objective.formula.least_sigmas)
            sum_weights[:, _WHITENED] = -slope / s[:, None] * z
            cutoffs = cutoffs - (1 + DRIFT) * slope * (s + (prior + z_squared) / s) / 2
        scaled_sums, scales, errors = self._weighted_sums(row_features, sum_weights)
        # The scaled sums lie within 1 of zero. So clipping the scaled cutoffs at 2 changes no
        # comparison, and keeps them from overflowing in single precision.
        scaled_cutoffs = (cutoffs - errors).clip(-2 * scales, 2 * scales) / scales
        passes = scaled_sums > scaled_cutoffs.astype(scaled_sums.dtype)[:, None]
        return np.divmod(np.flatnonzero(passes), len(self.places))

    def _moment_bounds(
        self, row_features: Floats, z: Floats, rows: Ints, places: Ints
    ) -> tuple[Floats, Floats]:
        """Upper bounds on `mu` and on `sigma`, at the `n` points with these rows and places.

        Let `e` be a row's `z`, scaled to unit length. By the Cauchy-Schwarz inequality,

            sigma^2 = prior - |W f|^2 <= prior - (e . W f)^2

        For rounding, the mean's sum is raised by its error, `e . W f` is lowered by its own, and
        the prior variance is raised by the fraction `DRIFT`.
        """
        constants = self.objective.expansion.constants
        # Only rows that still have a point are multiplied. Point `i` is in `used_rows[index[i]]`.
        used_rows, index = np.unique(rows, return_inverse=True)
        used_features = row_features[used_rows]

        mean_weights = np.zeros((len(used_rows), len(self.loadings)))
        mean_weights[:, _MEAN] = 1.0
        scaled_sums, scales, errors = self._weighted_sums(used_features, mean_weights)
        max_means = constants[_MEAN] + scaled_sums[index, places] * scales[index] + errors[index]

        lengths = np.linalg.norm(z[used_rows], axis=1, keepdims=True).clip(min=_MIN_LENGTH)
        unit_weights = np.zeros_like(mean_weights)
        unit_weights[:, _WHITENED] = z[used_rows] / lengths
        scaled_sums, scales, errors = self._weighted_sums(used_features, unit_weights)
        min_projections = (scaled_sums[index, places] * scales[index] - errors[index]).clip(min=0)
        max_variances = (1 + DRIFT) * constants[_VARIANCE] - min_projections**2
        return max_means, np.sqrt(max_variances.clip(min=0))

    def _pass_exactly(
        self, row_features: Floats, rows: Ints, places: Ints, needed: NeededMean
    ) -> Bools:
        """Whether each of the `n` points has the needed mean, by its exact `mu` and `sigma`."""
        passes = np.empty(len(rows), dtype=bool)
        for chunk in chunks_of(len(rows), _CHUNK_POINTS):
            features = row_features[rows[chunk]] * self._place_features[places[chunk]]
            moments = self.objective.expansion.moments_of_sums(features @ self.loadings.T)
            variances = moments[:, _VARIANCE:].sum(axis=1)  # They are zero if there is none.
            passes[chunk] = needed.is_met(moments[:, _MEAN], np.sqrt(variances.clip(min=0)))
        return passes

    def _weighted_sums(
        self, row_features: Floats, sum_weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """`sum_weights[r] @ loadings @ f`, for each of `R` rows `r` at every place.

        A row's *scale* is the sum of the sizes of its `K` coefficients on the place's features. No
        feature exceeds 1, so no partial sum exceeds the scale. Rounding has two parts:

        - In double precision, a fraction `DRIFT + K EPSILON` of `|sum_weights| @ |loadings|`,
          summed over the features. That is their size before anything has cancelled.
        - In single precision, if it is used, half an epsilon of the scale for each operation.

        Args:
            row_features: `R x K`.
            sum_weights: `R x sums`.

        Returns:
            The `R x P` results divided by their rows' scales, in single or double precision. Then
            the `R` scales, and `R` bounds on the rounding error of the results before division.
        """
        num_features = row_features.shape[1]
        coefficients = (sum_weights @ self.loadings) * row_features  # R x K
        scales = np.abs(coefficients).sum(axis=1) + _TINY
        errors = (DRIFT + num_features * EPSILON) * np.abs(sum_weights) @ self._loading_norms
        single_errors = (num_features + _EXTRA_ROUNDINGS) * _SINGLE_EPSILON / 2 * scales

        place_features = self._place_features
        if (single_errors < _MAX_SINGLE_ROUNDING * self.objective.formula.spread).all():
            place_features = self._single_place_features
            errors = errors + single_errors
        scaled_coefficients = (coefficients / scales[:, None]).astype(place_features.dtype)
        return scaled_coefficients @ place_features.T, scales, errors

    def _levels(self, columns: Ints, numbers: Ints) -> Ints:
        """`n x len(columns)`: the levels of `n` rows or places, which are given by their numbers.

        Such a number has one digit for each column, whose base is that column's number of levels.
        """
        space = self.objective.expander.space
        bases = space.sizes[columns]
        strides = np.cumprod(bases) // bases
        digits: Ints = numbers[:, None] // strides % bases
        return space.starts[columns] + digits

    def _features(self, levels: Ints) -> Floats:
        """`n x K`: the factors of the features that the levels of `n` rows or places give."""
        return np.exp(-sum_levels(self._exponents, levels))

    @cached_property
    def _exponents(self) -> Floats:
        """`levels x K`: what each level adds to `-log f`. It is never negative."""
        terms = self.objective.expansion.terms
        return np.hstack([(term.rate or 0.0) * term.table for term in terms])

    @cached_property
    def _loading_norms(self) -> Floats:
        """For each sum, the 1-norm of its loadings."""
        return np.abs(self.loadings).sum(axis=1)

    @cached_property
    def _place_features(self) -> Floats:
        """`P x K`."""
        return self._features(self.places)

    @cached_property
    def _single_place_features(self) -> Floats:
        """`P x K`, in single precision."""
        features = self._place_features
        return np.where(features < _MIN_SINGLE_FEATURE, 0.0, features).astype(np.float32)

    @cached_property
    def _mean_place_features(self) -> Floats:
        """`K`, the mean over the places."""
        return self._place_features.mean(axis=0)
