"""A model's means and variances on a grid, written with tables that add up over the columns.

An acquisition function depends on a point through a few *quantities*: `N` that are linear in the
kernel, such as posterior means, and `V` posterior variances. Their values at a point are its
*moments*. An `Expansion` computes them in three steps, each of which a prover can bound:

1. The *distance* `q_k` from the point to each of `K` *centres* is a sum over the point's columns.
   The centres are the observations and any further points that the quantities depend on.
2. The *feature* `f_k = profile(q_k)` is the kernel's value at that distance.
3. The moments follow from weighted sums of the features. The weights are the *loadings*.

A *level* is one allowed value of one column, and the `d` columns have `L` levels in all. Of those
columns, `I` are *interval columns*, which are continuous or too wide to list. Such a column has
only its two ends as levels, and a *coordinate* `t` in `[0, 1]` says where between them a point is.
"""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import EPSILON, Floats, Ints, sum_levels
from botorch_ilp.problem.gp.kernel import Profile

# The largest whole-number distance up to which a profile's values are listed in advance.
MAX_LATTICE = 4096
# A distance that varies continuously is negligible below this fraction of the largest distance.
_NEGLIGIBLE_FRACTION = 1e-26


@dataclass(frozen=True, eq=False)
class Term:
    """One term of a kernel, as `K` features `profile(q_k)`.

    At a point with the levels `l_i` and the coordinates `t_j`,

        q_k = sum_i table[l_i, k] + sum_j (curvature[j, k] (t_j - vertex[j, k])^2 + slope[j, k] t_j)

    and `0 <= q_k <= max_distance`.

    Attributes:
        table: `L x K`, what each level adds to each distance. It is never negative.
        curves: `3 x I x K`, the arrays `curvature`, `vertex` and `slope` above.
        profile: The kernel's value as a function of `q`, element by element.
        max_distance: An upper bound on every distance, at every point.
        is_lattice: Whether every distance is a whole number, with `max_distance <= MAX_LATTICE`.
        rate: If not `None`, the profile is `profile(0) * exp(-rate * q)`.
        loadings: `(N + V + J) x K`, the features' weights in the sums of an `Expansion`.
    """

    table: Floats
    curves: Floats
    profile: Profile
    max_distance: float
    is_lattice: bool
    rate: float | None
    loadings: Floats

    @property
    def weights(self) -> Floats:
        """The `K` loadings of the first quantity, which is the objective's mean."""
        return self.loadings[0]

    @cached_property
    def heights(self) -> Floats:
        """The profile at the distances `0, 1, ..., max_distance` of a lattice."""
        return self.profile(np.arange(self.max_distance + 1))

    @cached_property
    def smallest_step(self) -> float:
        """The table's smallest positive entry, so that no distance lies between zero and this.

        Distances that vary continuously have no such gap. For those it is a negligible distance.
        """
        cap = _NEGLIGIBLE_FRACTION * self.max_distance if self.is_continuous else np.inf
        return float(self.table.min(initial=cap, where=self.table > 0))

    @property
    def is_continuous(self) -> bool:
        """Whether some distance depends on a coordinate, through a curvature or a slope."""
        curvatures_and_slopes = self.curves[::2]
        return bool(curvatures_and_slopes.any())

    def sums(self, points: Ints, coordinates: Floats) -> Floats:
        """The `n x K` distances of points, given their `n x d` levels and `n x I` coordinates."""
        curvatures, vertices, slopes = self.curves
        t = coordinates[:, :, None]
        from_intervals = (curvatures * (t - vertices) ** 2 + slopes * t).sum(axis=1)
        return sum_levels(self.table, points) + from_intervals

    def features(self, q: Floats) -> Floats:
        """The profile at the distances `q`, of any shape."""
        if self.is_lattice:
            return self.heights[q.astype(np.intp)]
        return self.profile(q.clip(min=0))


@dataclass(frozen=True, eq=False)
class Expansion:
    """The moments of `N` linear quantities and `V` variances, from the features of some terms.

    A point has `N + V + J` *sums*, `s = sum over the terms of loadings @ features`. The last `J`
    are the *whitened* sums `u = s[N + V:]`, whose squares conditioning takes off the variances:

        linear quantity i = constants[i] + s[i]
        variance v = constants[N + v] + s[N + v] - |u[ranks[v]:ranks[v + 1]]|^2

    Linear quantity 0 also gains the linear part of its prior mean, which for the levels `l_i` and
    the coordinates `t` is `sum_i linear[l_i] + trend @ t`.

    Attributes:
        terms: The kernel terms of all the processes.
        linear: `L`, what each level adds to linear quantity 0.
        trend: `I`, the slope of linear quantity 0 in each coordinate.
        constants: `N + V`, the part of each moment that is the same at every point.
        ranks: `V + 1` offsets into the whitened sums, from 0 to `J`.
    """

    terms: tuple[Term, ...]
    linear: Floats
    trend: Floats
    constants: Floats
    ranks: Ints

    @property
    def offset(self) -> float:
        """The constant part of the first quantity, which is the objective's mean."""
        return float(self.constants[0])

    @property
    def num_linear(self) -> int:
        num_variances = len(self.ranks) - 1
        return len(self.constants) - num_variances

    @cached_property
    def rounding(self) -> float:
        """An allowance for the rounding in the first quantity, whose weights may cancel.

        It is `EPSILON` times the sum over the terms of
        `|weights|_1 * max(|profile(0)|, |profile(max_distance)|)`.
        """
        magnitudes = []
        for term in self.terms:
            largest_feature = np.abs(term.features(np.array([0, term.max_distance]))).max()
            magnitudes.append(np.abs(term.weights).sum() * largest_feature)
        return EPSILON * sum(magnitudes)

    def moments(self, points: Ints, coordinates: Floats) -> Floats:
        """The `n x (N + V)` moments, given the points' `n x d` levels and `n x I` coordinates."""
        sums = sum(
            term.features(term.sums(points, coordinates)) @ term.loadings.T for term in self.terms
        )
        moments = self.moments_of_sums(np.asarray(sums))
        moments[:, 0] += self.linear[points].sum(axis=1) + coordinates @ self.trend
        return moments

    def moments_of_sums(self, sums: Floats) -> Floats:
        """The `n x (N + V)` moments from `n x (N + V + J)` sums, without `linear` and `trend`."""
        moments, whitened = np.split(sums, [len(self.constants)], axis=1)
        moments = moments + self.constants
        for v in range(len(self.ranks) - 1):
            u = whitened[:, self.ranks[v] : self.ranks[v + 1]]
            moments[:, self.num_linear + v] -= np.einsum("nj,nj->n", u, u)
        return moments
