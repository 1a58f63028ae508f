"""Quantities on a grid, as tables that add up over the columns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import EPSILON, Floats, Ints
from botorch_ilp.problem.kernel import Profile

MAX_LATTICE = 4096


@dataclass(frozen=True, eq=False)
class Term:
    """`K` features `profile(q_k)`, where `q_k` sums a point's rows of `table[:, k]`.

    Attributes:
        table: `L x K`, never negative.
        profile: The function of `q`.
        reach: No `q` is larger.
        is_lattice: Whether the table holds whole numbers, and `reach <= MAX_LATTICE`.
        rate: If not `None`, the profile is `profile(0) * exp(-rate * q)`.
        loadings: `(N + V + J) x K`, the features' weights in the sums of an `Expansion`.
    """

    table: Floats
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
        """No `q` lies strictly between zero and this."""
        return float(self.table.min(initial=np.inf, where=self.table > 0))

    def features(self, q: Floats) -> Floats:
        return self.heights[q.astype(np.intp)] if self.is_lattice else self.profile(q.clip(min=0))


@dataclass(frozen=True, eq=False)
class Expansion:
    """`Quantities`, from the sums `s = constants + loadings @ f` over the features `f`.

    The first `N` sums are the linear quantities, and the very first also gains the point's entries
    of `linear`. The next `V` are prior variances. The last `J` are *whitened*: variance `v` is its
    prior less the squares of those from `ranks[v]` to `ranks[v + 1]`.
    """

    terms: tuple[Term, ...]
    linear: Floats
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

    def moments(self, add_up: Callable[[Floats], Floats]) -> Floats:
        """The moments of `n` points. `add_up` sums a table's rows for those points."""
        sums = sum(term.features(add_up(term.table)) @ term.loadings.T for term in self.terms)
        moments, whitened = np.split(sums, [len(self.constants)], axis=1)
        moments = moments + self.constants
        moments[:, :1] += add_up(self.linear[:, None])
        for v, (first, last) in enumerate(zip(self.ranks[:-1], self.ranks[1:], strict=True)):
            part = whitened[:, first:last]
            moments[:, self.num_linear + v] -= np.einsum("nj,nj->n", part, part)
        return moments
