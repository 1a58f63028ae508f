"""Lay out the arrays with which patches score their centres, and are bounded by chords.

The quantities are weighted sums of profiles of `R` distances, and each distance is a sum over the
columns. `Features` has the profiles and their weights, and `Columns` has the columns' parts.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.rules import Rules
from botorch_ilp.problem.problem import Objective
from botorch_ilp.problem.tables.intervals import Intervals
from botorch_ilp.solvers.bnb.patches.compiled.patch import CURVED, DISCRETE, STRAIGHT, Columns
from botorch_ilp.solvers.bnb.shared.compiled.model import Features
from botorch_ilp.solvers.bnb.shared.features import lay_out_features, padded, padded_width
from botorch_ilp.solvers.bnb.shared.profile_fit import fit_profile
from botorch_ilp.solvers.convexity import convex_parts
from botorch_ilp.solvers.distance_rows import merge_duplicates


def lay_out_columns(objective: Objective, rules: Rules) -> tuple[Features, Columns, Floats]:
    """The features, the columns, and `R` flags that are 1 where a distance is a whole number."""
    expansion = objective.expansion
    intervals = objective.expander.intervals
    terms = [part for term in expansion.terms for part in convex_parts(merge_duplicates(term))]
    fitted_terms = [(term, fit_profile(term)) for term in terms]
    width = padded_width(sum(len(term.weights) for term in terms))

    # A fitted profile takes its distance times `stretch`. That does not move a curve's vertex.
    tables = [fit.stretch * term.table for term, fit in fitted_terms]
    curves = [
        term.curves * np.reshape([fit.stretch, 1, fit.stretch], (3, 1, 1))
        for term, fit in fitted_terms
    ]
    kinds = _interval_kinds(intervals)
    knots = [_knots(intervals, i, kind, rules) for i, kind in enumerate(kinds)]
    knot_values, knot_coordinates = np.hstack([np.empty((2, 0)), *knots])
    columns = Columns(
        starts=intervals.ends.starts,
        values=intervals.ends.values,
        table=padded(tables, width),
        linear=expansion.linear,
        intervals=intervals.columns,
        kinds=kinds,
        curves=padded(curves, width),
        trend=expansion.trend,
        knot_starts=np.cumsum([0, *(interval_knots.shape[1] for interval_knots in knots)]),
        knots=knot_values,
        coordinates=knot_coordinates,
    )
    features = lay_out_features(expansion, objective.formula.least_sigmas, fitted_terms, width)
    is_whole = padded([np.full(len(term.weights), term.is_lattice) for term in terms], width)
    return features, columns, is_whole


def _interval_kinds(intervals: Intervals) -> Ints:
    kinds = np.where(intervals.is_straight, STRAIGHT, CURVED)
    kinds[~intervals.ends.is_continuous[intervals.columns]] = DISCRETE
    return kinds.astype(np.int64)


def _knots(intervals: Intervals, i: int, kind: int, rules: Rules) -> Floats:
    """`2 x knots`: the values at which interval `i` is tabulated, and their coordinates.

    A curved column's values are known only to lie between two knots. So it gets further knots where
    the duplicates of each avoided point begin and end. Without them, no patch could be shown to
    hold only duplicates.
    """
    usual_values = intervals.values[i]
    usual_knots = np.array([usual_values, intervals.coordinates[i]])
    if kind != CURVED:
        return usual_knots

    column = intervals.columns[i]
    avoided = rules.avoided[:, column]
    radii = rules.duplicate_radii[:, column]
    edges = np.append(avoided - radii, avoided + radii).clip(usual_values[0], usual_values[-1])
    values = np.union1d(usual_values, edges)
    X = np.tile(intervals.ends.bounds[0], (len(values), 1))
    X[:, column] = values
    coordinates = intervals.locate(X)[:, i]
    if (np.diff(coordinates) <= 0).any():  # The transform cannot tell the new knots apart.
        return usual_knots
    return np.array([values, coordinates])
