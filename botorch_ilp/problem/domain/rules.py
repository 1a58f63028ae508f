"""Constraints on values, with no table that has a row for each level."""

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
    same_value,
    uncertainty,
)
from botorch_ilp.problem.domain.scale import Scale
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.domain.sparsity import CountRows


class Rules(NamedTuple):
    """A region on one space, in arrays that compiled code reads too."""

    coefficients: Floats  # M x d
    term_errors: Floats  # M x d: times a value's size, at least the rounding in its term
    sum_bounds: Floats  # M x 2
    is_discrete: Bools  # d: the columns that distances count
    centres: Floats  # P x d, infinite where no allowed value is the same
    distance_bounds: Floats  # P x 2
    avoided: Floats  # A x d: single points,
    duplicate_radii: Floats  # and how far their copies lie from them
    counted: Floats  # C x d: 1 for each member of a count, and 2 if it is sure
    count_bounds: Floats  # C x 3: the least, the most, and 1 if none will do too
    listed_columns: Ints  # each value that a forbidden combination lists, and its column
    listed_values: Floats
    listed_starts: Ints  # where each combination's values begin, and where the last one's end
    listed_sizes: Ints  # the number of columns in each

    def distances(self, X: Floats, centres: Ints | slice = slice(None)) -> Floats:
        chosen = self.centres[centres][:, self.is_discrete]
        if not chosen.size:
            return np.zeros((len(X), len(chosen)))
        return np.rint(cdist(X[:, self.is_discrete], chosen, "hamming") * chosen.shape[1])

    def discrete_excess(self, X: Floats) -> Floats:
        """How many moves each point is from keeping its distances, and from being not forbidden."""
        distances, (lower, upper) = self.distances(X), self.distance_bounds.T
        excess = np.maximum(lower - distances, distances - upper).clip(min=0).sum(axis=1)
        if not len(self.listed_sizes):
            return excess
        is_listed = X[:, self.listed_columns] == self.listed_values
        matches = np.add.reduceat(is_listed, self.listed_starts[:-1], axis=1, dtype=np.int32)
        return excess + (matches == self.listed_sizes).sum(axis=1)


def rules_on(
    space: Space,
    region: Region,
    scale: Scale,
    linear: LinearRows,
    counts: CountRows,
    value_errors: Floats,
) -> Rules:
    """`value_errors` holds each column's largest uncertainty, as a share of the value."""
    no_points = np.empty((0, space.d))
    centres, bounds, singles = [no_points], [np.empty((0, 2))], [no_points]
    for group in region.groups:
        if isinstance(group, DistanceRows):
            is_single = group.lower == 1 and group.upper == np.inf and not space.continuous
            if is_single or group.cause == USED_UP:
                singles.append(_matched(space, group.centres))
            else:
                centres.append(_matched(space, group.centres))
                bounds.append(np.tile([float(group.lower), group.upper], (len(group), 1)))
    avoided = np.vstack(singles)
    avoided = avoided[np.isfinite(avoided).all(axis=1)]
    forbidden = [group for group in region.groups if isinstance(group, ForbiddenRows)]
    combinations = [_listed(space, dict(rule)) for group in forbidden for rule in group.rules]
    combinations = [listed for listed in combinations if all(map(len, listed.values()))]
    pairs = [(i, own) for listed in combinations for i, own in listed.items()]
    return Rules(
        linear.coefficients,
        linear.own_errors + np.abs(linear.coefficients) * value_errors,
        np.column_stack(linear.limits(uncertainty(linear.rhs))),
        ~space.is_continuous,
        np.vstack(centres),
        np.vstack(bounds),
        avoided,
        scale.duplicate_radii(avoided),
        counts.members + counts.sure,
        np.column_stack([counts.least, counts.most, counts.may_be_none]),
        np.array([i for i, own in pairs for _ in own], dtype=np.int64),
        np.concatenate([np.empty(0), *(own for _, own in pairs)]),
        np.cumsum([0, *(sum(map(len, listed.values())) for listed in combinations)]),
        np.array([len(listed) for listed in combinations], dtype=np.int64),
    )


def _matched(space: Space, X: Floats) -> Floats:
    """With each discrete value as the space has it."""
    snapped = space.snapped(X)
    return np.where(space.is_continuous, X, np.where(same_value(snapped, X), snapped, np.inf))


def _listed(space: Space, rule: dict[int, Floats]) -> dict[int, Floats]:
    """The allowed values that a forbidden combination lists."""
    nearest = {i: space.values[space.levels_of(i, values)] for i, values in rule.items()}
    return {i: np.unique(own[same_value(own, rule[i])]) for i, own in nearest.items()}
