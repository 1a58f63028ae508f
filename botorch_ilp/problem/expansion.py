"""A posterior on a grid, as tables that add up over the columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.gp import GaussianProcess, Posterior
from botorch_ilp.problem.kernel import PlacedTerm, Profile, decay
from botorch_ilp.problem.space import Space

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
        weights: `K`, the features' weights in the mean.
        prior: `K`, their weights in the prior variance.
        whitening: `J x K`, their weights in the vector whose squared length lowers the variance.
    """

    table: Floats
    profile: Profile
    reach: float
    is_lattice: bool
    rate: float | None
    weights: Floats
    prior: Floats
    whitening: Floats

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
    """With `f` the features of all terms at a point:

        mean = offset + sum of the point's entries of linear + weights @ f
        variance = base_variance + prior @ f - |whitening @ f|^2

    Where only the mean is wanted, `J` and the variance are zero.
    """

    terms: tuple[Term, ...]
    linear: Floats
    offset: float
    base_variance: float

    @property
    def rank(self) -> int:
        """`J`."""
        return len(self.terms[0].whitening)

    @cached_property
    def rounding(self) -> float:
        """An allowance for the rounding in a mean, whose weights may cancel."""
        return EPSILON * sum(
            np.abs(term.weights).sum() * np.abs(term.features(np.array([0, term.reach]))).max()
            for term in self.terms
        )

    @cached_property
    def largest_variance(self) -> float:
        """No prior variance is larger. A dot-product kernel's peaks at an end of its range."""
        return self.base_variance + sum(
            term.prior.sum() * term.features(np.array([0, term.reach])).max() for term in self.terms
        )

    def moments(self, sums: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """The means and variances of `n` points. `sums` adds up a table for those points."""
        mean = self.offset + sums(self.linear[:, None])[:, 0]
        variance = np.full(len(mean), self.base_variance)
        whitened = np.zeros((len(mean), self.rank))
        for term in self.terms:
            features = term.features(sums(term.table))
            mean += features @ term.weights
            if self.rank:
                variance += features @ term.prior
                whitened += features @ term.whitening.T
        return mean, variance - np.einsum("nj,nj->n", whitened, whitened)


def expand(posterior: Posterior, space: Space, with_variance: bool) -> Expansion:
    terms: list[Term] = []
    linear, offset, base_variance = np.zeros(space.num_levels), posterior.offset, 0.0
    ranks = np.cumsum([0, *(len(gp.centres) * with_variance for gp in posterior.outputs)])
    for gp, first, last in zip(posterior.outputs, ranks[:-1], ranks[1:], strict=True):
        values = _transformed_values(gp, space)
        linear += gp.scale * gp.trend[space.column] * values
        offset += gp.scale * gp.constant
        whitening = np.zeros((ranks[-1], len(gp.centres)))
        if with_variance:
            whitening[first:last] = gp.scale * gp.whitening
        terms += _cross_terms(gp, space, values, whitening)
        for kernel in gp.kernel if with_variance else ():
            if kernel.is_stationary:
                base_variance += gp.scale**2 * kernel.diagonal(gp.inputs[:1]).item()
            else:
                table = (kernel.weights[2, space.column] * values**2)[:, None]
                weights = np.zeros(1), np.full(1, gp.scale**2), np.zeros((ranks[-1], 1))
                terms.append(_term(kernel, table, space, *weights))
    return Expansion(tuple(terms), linear, offset, base_variance)


def _transformed_values(gp: GaussianProcess, space: Space) -> Floats:
    rank = np.minimum(np.arange(space.sizes.max())[:, None], space.sizes - 1)
    transformed = gp.transform(space.values[space.starts[:-1] + rank])
    return transformed[np.arange(space.num_levels) - space.starts[space.column], space.column]


def _cross_terms(
    gp: GaussianProcess, space: Space, values: Floats, whitening: Floats
) -> list[Term]:
    """The kernel between a point and the centres. Terms with the same `q` become one."""
    terms: list[Term] = []
    weights = gp.scale * gp.weights, np.zeros(len(gp.centres)), whitening
    for kernel in gp.kernel:
        term = _term(kernel, kernel.table(space, values, gp.centres), space, *weights)
        twins = [other for other in terms if np.array_equal(other.table, term.table)]
        if twins:
            terms.remove(twins[0])
            term = replace(term, profile=_added(term.profile, twins[0].profile), rate=None)
        terms.append(term)
    return terms


def _added(first: Profile, second: Profile) -> Profile:
    return lambda q: first(q) + second(q)


def _term(
    kernel: PlacedTerm,
    table: Floats,
    space: Space,
    weights: Floats,
    prior: Floats,
    whitening: Floats,
) -> Term:
    least = space.least(table.min(axis=1))
    table = table - least[space.column, None]
    shift = least.sum()
    reach = space.greatest(table).sum(axis=0).max()
    unit = _lattice_unit(table, reach)
    is_lattice = unit is not None
    if unit is None:
        unit = 1.0
    else:
        table, reach = np.rint(table / unit), np.rint(reach / unit)
    return Term(
        table=table,
        profile=lambda q: kernel.scale * kernel.profile(shift + unit * q),
        reach=float(reach),
        is_lattice=is_lattice,
        rate=unit if kernel.profile is decay else None,
        weights=weights,
        prior=prior,
        whitening=whitening,
    )


def _lattice_unit(table: Floats, reach: float) -> float | None:
    """The smallest positive entry, if all others are its multiples to the last few bits."""
    if reach == 0:
        return 1.0
    unit = table[table > 0].min()
    if reach > MAX_LATTICE * unit:
        return None
    multiples = np.rint(table / unit)
    unit = table.max() / multiples.max()
    return unit if (np.abs(multiples * unit - table) <= 16 * EPSILON * table).all() else None
