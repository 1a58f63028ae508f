"""Quantities on a grid, as tables that add up over the columns."""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import EPSILON, Floats, Ints, sum_levels
from botorch_ilp.problem.gp.kernel import Profile

MAX_LATTICE = 4096
# A `q` that moves continuously counts as next to zero below this share of its reach.
_NEXT_TO_ZERO = 1e-26


@dataclass(frozen=True, eq=False)
class Term:
    """`K` features `profile(q_k)`, where `q_k` sums a point's rows of `table[:, k]`.

    A column that is searched by intervals also adds `bend * (t - vertex)^2 + slope * t` at `t`.

    Attributes:
        table: `L x K`, never negative.
        curves: `3 x I x K`, the bends, vertices and slopes.
        profile: The function of `q`.
        reach: No `q` is larger.
        is_lattice: Whether the table holds whole numbers, and `reach <= MAX_LATTICE`.
        rate: If not `None`, the profile is `profile(0) * exp(-rate * q)`.
        loadings: `(N + V + J) x K`, the features' weights in the sums of an `Expansion`.
    """

    table: Floats
    curves: Floats
    profile: Profile
    reach: float
    is_lattice: bool
    rate: float | None
    loadings: Floats

    @property
    def weights(self) -> Floats:
        """The features' weights in the first quantity, which is the objective's mean."""
        return self.loadings[0]

    @cached_property
    def heights(self) -> Floats:
        """The profile at each whole number of a lattice."""
        return self.profile(np.arange(self.reach + 1))

    @cached_property
    def smallest_step(self) -> float:
        """No `q` lies strictly between zero and this, unless it moves continuously."""
        least = _NEXT_TO_ZERO * self.reach if self.is_continuous else np.inf
        return float(self.table.min(initial=least, where=self.table > 0))

    @property
    def is_continuous(self) -> bool:
        return bool(self.curves[::2].any())

    def sums(self, points: Ints, coordinates: Floats) -> Floats:
        (bends, vertices, slopes), t = self.curves, coordinates[:, :, None]
        along = (bends * (t - vertices) ** 2 + slopes * t).sum(axis=1)
        return sum_levels(self.table, points) + along

    def features(self, q: Floats) -> Floats:
        return self.heights[q.astype(np.intp)] if self.is_lattice else self.profile(q.clip(min=0))


@dataclass(frozen=True, eq=False)
class Expansion:
    """`Quantities`, from the sums `s = constants + loadings @ f` over the features `f`.

    The first `N` sums are the linear quantities, and the very first also gains the point's entries
    of `linear` and its coordinates times `trend`. The next `V` are prior variances. The last `J`
    are *whitened*: variance `v` is its prior less the squares of those from `ranks[v]` to
    `ranks[v + 1]`.
    """

    terms: tuple[Term, ...]
    linear: Floats
    trend: Floats
    constants: Floats
    ranks: Ints

    @property
    def offset(self) -> float:
        return float(self.constants[0])

    @property
    def num_linear(self) -> int:
        return len(self.constants) - len(self.ranks) + 1

    @cached_property
    def rounding(self) -> float:
        """An allowance for the rounding in a mean, whose weights may cancel."""
        return EPSILON * sum(
            np.abs(term.weights).sum() * np.abs(term.features(np.array([0, term.reach]))).max()
            for term in self.terms
        )

    def moments(self, points: Ints, coordinates: Floats) -> Floats:
        sums = sum(t.features(t.sums(points, coordinates)) @ t.loadings.T for t in self.terms)
        moments = self.moments_of_sums(np.asarray(sums))
        moments[:, 0] += self.linear[points].sum(axis=1) + coordinates @ self.trend
        return moments

    def moments_of_sums(self, sums: Floats) -> Floats:
        """From `loadings @ f`, and without the mean's linear part."""
        moments, whitened = np.split(sums, [len(self.constants)], axis=1)
        moments = moments + self.constants
        for v, (first, last) in enumerate(zip(self.ranks[:-1], self.ranks[1:], strict=True)):
            part = whitened[:, first:last]
            moments[:, self.num_linear + v] -= np.einsum("nj,nj->n", part, part)
        return moments
