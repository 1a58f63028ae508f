"""A region's constraints as flat arrays of values, which compiled code can read.

`Constraints` has a table with a row for each value of each column. These arrays have no such
table, so they also serve spaces with continuous or very wide columns.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.domain.region import (
    USED_UP,
    DistanceRows,
    ForbiddenRows,
    LinearRows,
    Region,
)
from botorch_ilp.problem.domain.rounding import same_value, uncertainty
from botorch_ilp.problem.domain.scale import Scale
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.domain.sparsity import CountRows


class Rules(NamedTuple):
    """The constraints on a point `x` with `d` columns. Compiled code relies on the fields' order.

    Attributes:
        coefficients: `M x d`, the linear constraints.
        term_errors: `M x d`. The rounding in `coefficients @ x` is at most `term_errors @ |x|`.
        sum_bounds: `M x 2`, the lower and upper bounds on `coefficients @ x`, before that rounding.
        is_discrete: `d`, the columns that count in a Hamming distance.
        centres: `P x d` points, to each of which the Hamming distance is bounded. A value is
            infinite if it is none of its discrete column's values.
        distance_bounds: `P x 2`, the lower and upper bounds on those distances.
        avoided: `A x d` points that are excluded, together with their duplicates.
        duplicate_radii: `A x d`, how far a duplicate may lie from each of those.
        counted: `C x d`, the cardinality constraints. An entry is 1 for a column that counts
            towards the maximum only, 2 for one that also counts towards the minimum, and else 0.
        count_bounds: `C x 3`: the minimum and the maximum number of columns that are not zero, and
            1 if a count of zero is allowed too.
        listed_columns: The column of each value that the `F` forbidden combinations list.
        listed_values: Those values, combination by combination.
        listed_starts: `F + 1` offsets, which divide those values among the combinations.
        listed_sizes: `F`, the number of columns in each combination. A point that has that many of
            the combination's values is forbidden.
    """

    coefficients: Floats
    term_errors: Floats
    sum_bounds: Floats
    is_discrete: Bools
    centres: Floats
    distance_bounds: Floats
    avoided: Floats
    duplicate_radii: Floats
    counted: Floats
    count_bounds: Floats
    listed_columns: Ints
    listed_values: Floats
    listed_starts: Ints
    listed_sizes: Ints

    def distances(self, X: Floats, centres: Ints | slice = slice(None)) -> Floats:
        """The Hamming distances from `n x d` points to the chosen centres, as `n x centres`."""
        chosen = self.centres[centres][:, self.is_discrete]
        if not chosen.size:
            return np.zeros((len(X), len(chosen)))
        return np.rint(cdist(X[:, self.is_discrete], chosen, "hamming") * chosen.shape[1])

    def discrete_excess(self, X: Floats) -> Floats:
        """For each point, its distances' total violation plus its forbidden combinations."""
        distances = self.distances(X)
        lower, upper = self.distance_bounds.T
        excess = np.maximum(lower - distances, distances - upper).clip(min=0).sum(axis=1)
        if not len(self.listed_sizes):
            return excess
        is_listed = X[:, self.listed_columns] == self.listed_values
        num_matches = np.add.reduceat(is_listed, self.listed_starts[:-1], axis=1, dtype=np.int32)
        return excess + (num_matches == self.listed_sizes).sum(axis=1)


def rules_on(
    space: Space,
    region: Region,
    scale: Scale,
    linear: LinearRows,
    counts: CountRows,
    value_errors: Floats,
) -> Rules:
    """The region's constraints, for the points of the space.

    Args:
        space: The allowed values.
        region: Gives the bounds on distances and the forbidden combinations.
        scale: Says how near a duplicate is.
        linear: All the region's linear constraints, joined.
        counts: All its cardinality constraints, joined.
        value_errors: `d`, each column's largest uncertainty, as a fraction of the value.
    """
    centres, distance_bounds, avoided = _distance_arrays(space, region)
    combinations = _forbidden_combinations(space, region)
    listed = [pair for combination in combinations for pair in combination.items()]
    num_listed = [sum(map(len, combination.values())) for combination in combinations]
    return Rules(
        coefficients=linear.coefficients,
        term_errors=linear.coefficient_errors + np.abs(linear.coefficients) * value_errors,
        sum_bounds=np.column_stack(linear.limits(uncertainty(linear.rhs))),
        is_discrete=~space.is_continuous,
        centres=centres,
        distance_bounds=distance_bounds,
        avoided=avoided,
        duplicate_radii=scale.duplicate_radii(avoided),
        counted=counts.members + counts.sure_members,
        count_bounds=np.column_stack([counts.min_counts, counts.max_counts, counts.may_be_none]),
        listed_columns=np.array([i for i, values in listed for _ in values], dtype=np.int64),
        listed_values=np.concatenate([np.empty(0), *(values for _, values in listed)]),
        listed_starts=np.cumsum([0, *num_listed]),
        listed_sizes=np.array([len(combination) for combination in combinations], dtype=np.int64),
    )


def _distance_arrays(space: Space, region: Region) -> tuple[Floats, Floats, Floats]:
    """The `centres`, `distance_bounds` and `avoided` of `Rules`."""
    centres = [np.empty((0, space.d))]
    bounds = [np.empty((0, 2))]
    avoided = [np.empty((0, space.d))]
    for group in region.groups:
        if not isinstance(group, DistanceRows):
            continue
        points = _with_allowed_values(space, group.centres)
        excludes_only_centres = group.lower == 1 and group.upper == np.inf and not space.continuous
        if excludes_only_centres or group.cause == USED_UP:
            # A point that is not in the space need not be avoided.
            avoided.append(points[np.isfinite(points).all(axis=1)])
        else:
            centres.append(points)
            bounds.append(np.tile([float(group.lower), group.upper], (len(group), 1)))
    return np.vstack(centres), np.vstack(bounds), np.vstack(avoided)


def _with_allowed_values(space: Space, X: Floats) -> Floats:
    """`X`, with each discrete value exactly as the space has it, or infinite if it has not."""
    snapped = space.snapped(X)
    discrete_values = np.where(same_value(snapped, X), snapped, np.inf)
    return np.where(space.is_continuous, X, discrete_values)


def _forbidden_combinations(space: Space, region: Region) -> list[dict[int, Floats]]:
    """The forbidden combinations that can occur, with their values as the space has them."""
    combinations = []
    for group in region.groups:
        if not isinstance(group, ForbiddenRows):
            continue
        for rule in group.rules:
            combination = {}
            for column, values in rule.items():
                nearest = space.values[space.levels_of(column, values)]
                combination[column] = np.unique(nearest[same_value(nearest, values)])
            if all(len(values) for values in combination.values()):
                combinations.append(combination)
    return combinations
