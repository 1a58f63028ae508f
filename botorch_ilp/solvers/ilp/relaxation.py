"""A program whose optimum is an upper bound on the posterior mean within one shell.

Apart from its prior, the mean is a sum of `K` *features* `c_k f(q_k)`. The distance `q_k` to
observation `k` adds up over the point's columns, and `f` is the kernel's *profile*. A *shell* is a
range of the distance `rho` from an origin among the observations. Within it each `q_k` has a short
range, so the program's linear relaxation is much tighter than that of the whole space.

On a *lattice*, where every `q_k` is whole, the program lists each value and is exact. Otherwise the
profiles are made convex. A feature then lies below its chords between some *knots* if `c_k > 0`,
and below its tangents at them if not. Both are tight at the knots.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints, is_integral
from botorch_ilp.problem.problem import Problem
from botorch_ilp.problem.tables.expansion import Term
from botorch_ilp.solvers.convexity import convex_parts
from botorch_ilp.solvers.distance_rows import fold_distances, merge_duplicates
from botorch_ilp.solvers.ilp.encodings import add_chords, add_one_hot, add_tangents
from botorch_ilp.solvers.ilp.highs import ABSOLUTE_GAP
from botorch_ilp.solvers.ilp.program import Program
from botorch_ilp.solvers.shell_geometry import (
    most_curved,
    origin_and_rho_steps,
    rho_slopes,
    strides,
)

# The objective is scaled so that the proof's tolerance is this many times HiGHS's absolute gap.
_GAPS_PER_TOLERANCE = 10
# Where `rho` is whole and at most this, each of its values is a shell.
_MAX_WHOLE_RHO = 256
# Otherwise its range is cut into this many shells of equal width.
_NUM_INTERVAL_SHELLS = 24
# The number of evenly spaced knots for a distance that need not be whole.
_NUM_EVEN_KNOTS = 5
# HiGHS cannot tell knots apart that are closer than this fraction of their range.
_MIN_KNOT_SPACING = 1e-5
# The rounding that is allowed for in the range of a distance, as a fraction of its largest value.
_RANGE_ROUNDING = 1e-12
# Added to the end of a range of whole distances, so that `np.arange` includes that end.
_INCLUSIVE_END = 1e-9
# A range counts as a single value if it is at most this fraction of the term's largest distance.
_NEGLIGIBLE_RANGE = 1e-9


@dataclass(frozen=True)
class Shell:
    """The points with `min_rho <= rho <= max_rho`."""

    min_rho: float
    max_rho: float


class Relaxation:
    """Builds the programs of a problem's shells.

    Their objectives are in units that suit HiGHS. `to_objective` and `to_mean` convert.

    Attributes:
        whole_space: The shell that holds every point.
    """

    def __init__(self, problem: Problem) -> None:
        space = problem.space
        self._space = space
        self._expansion = problem.objective.expansion
        self._scale = _GAPS_PER_TOLERANCE * ABSOLUTE_GAP / problem.objective.formula.tolerance(0.0)

        terms = []
        for term in map(merge_duplicates, self._expansion.terms):
            terms += [term] if term.is_lattice else convex_parts(term)
        bounded_terms, self._other_constraints = fold_distances(problem, terms)
        # The `K` features of all the terms, side by side.
        self._features = [(term, weight) for term in terms for weight in term.weights]
        self._table = np.hstack([term.table for term in terms])  # L x K, with a row for each level
        self._lower = np.concatenate([bounded.lower for bounded in bounded_terms])
        self._upper = np.concatenate([bounded.upper for bounded in bounded_terms])

        origin, self._rho_steps = origin_and_rho_steps(space, terms[most_curved(terms)].table)
        steps = self._table - self._table[origin[space.column]]
        self._rho_slopes = rho_slopes(steps, self._rho_steps)  # K: the `s_k` of `_distance_ranges`
        rho_table = self._rho_steps[:, None] * self._rho_slopes  # L x K: the table of `s_k rho`
        self._strides = strides(steps - rho_table, self._rho_slopes)
        # The ranges of `q_k - s_k rho`, `q_k` and `q_k + s_k rho` over the whole space.
        self._difference_range = self._range_of(self._table - rho_table)
        self._distance_range = self._range_of(self._table)
        self._sum_range = self._range_of(self._table + rho_table)
        self.whole_space = Shell(0.0, float(space.column_max(self._rho_steps).sum()))

    def to_objective(self, mean: float) -> float:
        """A value of the posterior mean, in the units of the programs' objectives."""
        return self._scale * (mean - self._expansion.offset)

    def to_mean(self, objective: float) -> float:
        """The inverse of `to_objective`."""
        return objective / self._scale + self._expansion.offset

    def shells(self) -> list[Shell]:
        """Shells that together cover the space."""
        max_rho = self.whole_space.max_rho
        if is_integral(self._rho_steps) and max_rho <= _MAX_WHOLE_RHO:
            return [Shell(rho, rho) for rho in np.arange(max_rho + 1)]
        edges = np.linspace(0, max_rho, _NUM_INTERVAL_SHELLS + 1)
        return [Shell(*ends) for ends in pairwise(edges)]

    def program(self, shell: Shell, excluded: list[Ints]) -> Program | None:
        """The program of a shell, or `None` if the ranges of the distances show that it is empty.

        The `excluded` points, each given by its `d` levels, are cut off. Their distances become
        knots, so the program is tight near them.
        """
        low, high = self._distance_ranges(shell)
        if (low > high).any():
            return None
        program = Program(self._space)
        program.add_to_objective(self._scale * self._expansion.linear)
        excluded_distances = np.array([self._table[point].sum(axis=0) for point in excluded])
        for k, (term, weight) in enumerate(self._features):
            if term.is_lattice:
                knots = self._lattice_knots(k, shell, low[k], high[k])
            else:
                further_knots = excluded_distances[:, k] if excluded else np.empty(0)
                knots = _interval_knots(low[k], high[k], further_knots)
            if not len(knots):
                return None
            _add_feature(program, term, self._scale * weight, self._table[:, k], knots)
        rho_unit = self._rho_steps.max() or 1.0
        program.add_point_row(
            self._rho_steps / rho_unit, shell.min_rho / rho_unit, shell.max_rho / rho_unit
        )
        program.add_constraints(self._other_constraints)
        for point in excluded:
            program.exclude(point)
        return program

    def _range_of(self, table: Floats) -> tuple[Floats, Floats]:
        """The minima and the maxima, over the whole space, of the `K` sums of an `L x K` table."""
        return self._space.column_min(table).sum(axis=0), self._space.column_max(table).sum(axis=0)

    def _distance_ranges(self, shell: Shell) -> tuple[Floats, Floats]:
        """`K` lower and `K` upper bounds on the distances of the shell's feasible points.

        For any slope `s >= 0`, with minima and maxima over the whole space,

            min(q - s rho) + s min_rho <= q <= max(q - s rho) + s max_rho
            min(q + s rho) - s max_rho <= q <= max(q + s rho) - s min_rho.

        On bits these are the triangle inequalities. They are combined with the range of `q` itself
        and with the margins, and then widened for the rounding in the sums.
        """
        min_difference, max_difference = self._difference_range
        min_distance, max_distance = self._distance_range
        min_sum, max_sum = self._sum_range
        inner = shell.min_rho * self._rho_slopes
        outer = shell.max_rho * self._rho_slopes
        low = np.max([min_difference + inner, min_sum - outer, min_distance, self._lower], axis=0)
        high = np.min([max_difference + outer, max_sum - inner, max_distance, self._upper], axis=0)
        rounding = _RANGE_ROUNDING * max_distance
        return (low - rounding).clip(min=0), high + rounding

    def _lattice_knots(self, k: int, shell: Shell, low: float, high: float) -> Floats:
        """The whole values from `low` to `high` that `q_k` can take in the shell, if any.

        A stride of 2 says that `q_k - s_k rho` has one parity everywhere, which is then that of its
        minimum. So in a shell with a single `rho`, every other value is left out.
        """
        stride = self._strides[k] if shell.min_rho == shell.max_rho else 1.0
        min_difference, _ = self._difference_range
        with_right_parity = np.rint(min_difference[k] + self._rho_slopes[k] * shell.min_rho)
        first = with_right_parity + stride * np.ceil((low - with_right_parity) / stride)
        return np.arange(first, high + _INCLUSIVE_END, stride)


def _interval_knots(low: float, high: float, further_knots: Floats) -> Floats:
    """Rising knots from `low` to `high`: evenly spaced ones, and the further ones.

    An inner knot is dropped if it is too close to the previous one or to `high`.
    """
    even_knots = np.linspace(low, high, _NUM_EVEN_KNOTS)
    knots = np.sort(np.append(even_knots, further_knots.clip(low, high)))
    min_spacing = _MIN_KNOT_SPACING * (knots[-1] - knots[0])
    is_apart = (np.diff(knots[:-1]) > min_spacing) & (knots[-1] - knots[1:-1] > min_spacing)
    return knots[np.r_[True, is_apart, True]]


def _add_feature(
    program: Program, term: Term, weight: float, entries: Floats, knots: Floats
) -> None:
    """Add `weight * f(q)`, or an upper bound on it, and hold `q` within the range of the knots.

    `q` is the sum of the `entries` at the point's levels. The feature is split into its chord over
    the whole range and a remainder. The chords of all the features go into the costs of the point's
    variables, where large weights cancel before HiGHS sees them. Only the remainder is encoded.
    """
    low, high = knots[0], knots[-1]
    at_ends = weight * term.features(knots[[0, -1]])
    # HiGHS sees `q / unit`, to which a column adds about 1.
    unit = 1.0 if term.is_lattice else term.max_distance / program.space.d
    scaled_entries = entries / unit
    scaled_knots = knots / unit
    if high - low <= _NEGLIGIBLE_RANGE * term.max_distance:
        program.offset += at_ends.max()
        program.add_point_row(scaled_entries, scaled_knots[0], scaled_knots[-1])
        return

    slope = (at_ends[1] - at_ends[0]) / (high - low)
    program.offset += at_ends[0] - slope * low
    program.add_to_objective(slope * entries)

    def remainder(scaled_q: Floats) -> Floats:
        q = unit * scaled_q
        return weight * term.features(q) - at_ends[0] - slope * (q - low)

    if term.is_lattice:
        heights = remainder(scaled_knots)
        # Concave heights need no integer variables.
        has_convex_stretch = any(np.diff(heights, 2) > 0)
        add_one_hot(program, scaled_entries, scaled_knots, heights, is_integer=has_convex_stretch)
    elif weight > 0:
        add_chords(program, scaled_entries, scaled_knots, remainder(scaled_knots))
    else:
        add_tangents(program, scaled_entries, scaled_knots, remainder)
