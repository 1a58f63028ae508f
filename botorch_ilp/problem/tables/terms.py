"""Bring a table of a kernel's distances into the standard form of a `Term`.

A kernel term is `scale * profile(r)`, where the *raw distance* `r` to a centre is a sum over a
point's columns. It can be negative, since it may be a dot product. The provers want a distance
that is never negative and, if possible, a whole number. So a `Term` holds `q`, where

    r = shift + unit * q

and its profile undoes this change. Shapes use `L` levels, `K` centres and `I` interval columns.
"""

from dataclasses import replace

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.gp.kernel import PlacedTerm, Profile, decay
from botorch_ilp.problem.tables.expansion import MAX_LATTICE, Term
from botorch_ilp.problem.unreadable import UnreadableError

# Distances must be below this, since the provers' bounds square them.
_MAX_DISTANCE = 1e100
# A table's entry counts as a whole multiple of a unit within this relative error.
_LATTICE_TOLERANCE = 16 * EPSILON


def standard_term(
    space: Space, kernel: PlacedTerm, table: Floats, curves: Floats, loadings: Floats
) -> Term:
    """The term whose features are `kernel.scale * kernel.profile(r)`.

    Args:
        space: The grid, in which an interval column has only its two ends.
        kernel: Gives the scale and the profile.
        table: `L x K`, what each level adds to each raw distance.
        curves: `3 x I x K`. At the coordinate `t` in `[0, 1]`, an interval column adds
            `curvature * (t - vertex)^2 + slope * t`, with `curvature >= 0`.
        loadings: The features' weights, which the term keeps as they are.
    """
    table, shift = _shifted_to_nonnegative(space, table, curves)
    max_distance = _max_distance(space, table, curves)
    if not max_distance < _MAX_DISTANCE:
        raise UnreadableError("values so large that their distances overflow")

    curvatures, _, slopes = curves
    is_continuous = curvatures.any() or slopes.any()
    unit = None if is_continuous else _lattice_unit(table, max_distance)
    is_lattice = unit is not None
    if unit is None:
        unit = 1.0
    else:
        table = np.rint(table / unit)
        max_distance = np.rint(max_distance / unit)
    return Term(
        table=table,
        curves=curves,
        profile=lambda q: kernel.scale * kernel.profile(shift + unit * q),
        max_distance=float(max_distance),
        is_lattice=is_lattice,
        rate=unit if kernel.profile is decay else None,
        loadings=loadings,
    )


def merged_terms(terms: list[Term]) -> list[Term]:
    """Terms that differ only in their profiles become one, with the sum of those profiles."""
    merged: list[Term] = []
    for term in terms:
        for earlier in merged:
            if _differ_only_in_profile(earlier, term):
                merged.remove(earlier)
                profile = _sum_of_profiles(term.profile, earlier.profile)
                term = replace(term, profile=profile, rate=None)
                break
        merged.append(term)
    return merged


def _shifted_to_nonnegative(space: Space, table: Floats, curves: Floats) -> tuple[Floats, float]:
    """A table with which no distance is negative, and the `shift` that restores the raw ones.

    Each column gives up its smallest entry. The curves add at least `sum_j min(slope[j, k], 0)`
    to distance `k`, so every level of the first column is raised by enough to make up for that.
    """
    _, _, slopes = curves
    column_minima = space.column_min(table.min(axis=1))  # d
    lift = -slopes.clip(max=0).sum(axis=0).min()
    shifted = table - column_minima[space.column, None]
    shifted[: space.starts[1]] += lift
    return shifted, column_minima.sum() - lift


def _max_distance(space: Space, table: Floats, curves: Floats) -> float:
    """An upper bound on every distance: the sum of the most that each column can add.

    For `t` in `[0, 1]`, a curve is at most
    `curvature * max(vertex^2, (1 - vertex)^2) + max(slope, 0)`.
    """
    curvatures, vertices, slopes = curves
    curve_maxima = curvatures * np.maximum(vertices**2, (1 - vertices) ** 2) + slopes.clip(min=0)
    return (space.column_max(table).sum(axis=0) + curve_maxima.sum(axis=0)).max()


def _lattice_unit(table: Floats, max_distance: float) -> float | None:
    """The table's smallest positive entry, if all others are whole multiples of it.

    It is `None` if they are not, or if a distance could exceed `MAX_LATTICE` units.
    """
    if max_distance == 0:
        return 1.0
    smallest = table[table > 0].min()
    if max_distance > MAX_LATTICE * smallest:
        return None
    multiples = np.rint(table / smallest)
    # The largest entry gives the unit more precisely than the smallest does.
    unit = table.max() / multiples.max()
    errors = np.abs(multiples * unit - table)
    return unit if (errors <= _LATTICE_TOLERANCE * table).all() else None


def _differ_only_in_profile(first: Term, second: Term) -> bool:
    return (
        np.array_equal(first.table, second.table)
        and np.array_equal(first.curves, second.curves)
        and np.array_equal(first.loadings, second.loadings)
    )


def _sum_of_profiles(first: Profile, second: Profile) -> Profile:
    return lambda q: first(q) + second(q)
