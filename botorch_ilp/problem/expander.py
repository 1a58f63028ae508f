"""Expand quantities on one grid. The observations' tables serve every pick of a batch."""

from dataclasses import replace

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats, Ints
from botorch_ilp.problem.encoding import Entries
from botorch_ilp.problem.expansion import MAX_LATTICE, Expansion, Term
from botorch_ilp.problem.gp import GaussianProcess
from botorch_ilp.problem.kernel import PlacedTerm, Profile, decay
from botorch_ilp.problem.quantities import Quantities
from botorch_ilp.problem.space import Space
from botorch_ilp.problem.unreadable import UnreadableError

# The bounds square a distance.
_FARTHEST = 1e100


class Expander:
    def __init__(self, space: Space) -> None:
        self.space = space
        self._entries: dict[GaussianProcess, Entries] = {}
        self._observed_tables: dict[PlacedTerm, Floats] = {}

    def entries(self, gp: GaussianProcess) -> Entries:
        if gp not in self._entries:
            prior, entries = gp.structure, gp.encoding.tabulate(self.space)
            tasks = {prior.task_column, *(term.tasks and term.tasks.column for term in prior.terms)}
            if not all(entries.is_constant(task) for task in tasks if isinstance(task, int)):
                raise UnreadableError("a search over tasks (set the task in `fixed_features`)")
            self._entries[gp] = entries
        return self._entries[gp]

    def expand(self, quantities: Quantities) -> Expansion:
        count, ranks = quantities.num_linear, variance_ranks(quantities)
        constants = np.append(quantities.offsets, np.zeros(len(quantities.variances)))
        terms: list[Term] = []
        linear, height = np.zeros(self.space.num_levels), len(constants) + ranks[-1]
        for g, gp in enumerate(quantities.processes):
            if not quantities.is_used(g):
                continue
            prior, entries, means = gp.structure, self.entries(gp), quantities.means[:, g]
            terms += self._cross_terms(gp, quantities.joints[g].inputs, loadings_of(quantities, g))
            constants[:count] += means * prior.constant(entries.first)
            trend = entries.per_level(prior.trend[entries.inputs] * entries.values)
            linear += means[0] * trend
            if trend.any() and means[1:].any():
                line = PlacedTerm(lambda q: q, np.empty(0), 1.0)
                terms.append(self._term(line, trend[:, None], _column(means[1:], 1, height)))
            squares = np.array([variance.scales[g] ** 2 for variance in quantities.variances])
            for kernel in prior.terms if squares.any() else ():
                if kernel.is_stationary:
                    constants[count:] += squares * kernel.diagonal(entries.first)
                    continue
                table = entries.per_level(kernel.weights[2, entries.inputs] * entries.values**2)
                scales = squares * np.ravel(kernel.task_factors(entries.first, entries.first))
                terms.append(self._term(kernel, table[:, None], _column(scales, count, height)))
        if not terms:
            raise UnreadableError("an objective that is constant")
        return Expansion(tuple(terms), linear, constants, ranks)

    def _cross_terms(self, gp: GaussianProcess, anchors: Floats, loadings: Floats) -> list[Term]:
        """The kernel between a point and the centres. Terms with the same `q` become one."""
        terms: list[Term] = []
        entries = self.entries(gp)
        for kernel in gp.structure.terms:
            if kernel not in self._observed_tables:
                self._observed_tables[kernel] = kernel.table(entries, gp.inputs)
            table = self._observed_tables[kernel]
            if len(anchors):
                table = np.hstack([table, kernel.table(entries, anchors)])
            factors = kernel.task_factors(entries.first, np.vstack([gp.inputs, anchors]))
            term = self._term(kernel, table, loadings * factors)
            for twin in terms:
                is_alike = np.array_equal(twin.table, term.table)
                if is_alike and np.array_equal(twin.loadings, term.loadings):
                    terms.remove(twin)
                    term = replace(term, profile=_added(term.profile, twin.profile), rate=None)
                    break
            terms.append(term)
        return terms

    def _term(self, kernel: PlacedTerm, table: Floats, loadings: Floats) -> Term:
        space = self.space
        least = space.least(table.min(axis=1))
        table = table - least[space.column, None]
        shift = least.sum()
        reach = space.greatest(table).sum(axis=0).max()
        if not reach < _FARTHEST:
            raise UnreadableError("values so large that their distances overflow")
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
            loadings=loadings,
        )


def variance_ranks(quantities: Quantities) -> Ints:
    """Each variance has a whitened sum for each of its observations, then its explained ones."""
    counts = np.array([len(gp.inputs) for gp in quantities.processes])
    sizes = [counts @ (v.scales != 0) + len(v.explained) for v in quantities.variances]
    return np.cumsum([0, *sizes])


def loadings_of(quantities: Quantities, g: int) -> Floats:
    """Each sum's weights on one process's kernel, at its observations and then the anchors."""
    gp, extra = quantities.processes[g], len(quantities.anchors)
    count = len(gp.inputs)
    covariances = np.empty((0, count))
    if extra:
        covariances = np.hstack([-quantities.joints[g].whitened @ gp.whitening, np.eye(extra)])
    linear = quantities.loadings[:, g] @ covariances
    linear[:, :count] += np.outer(quantities.means[:, g], gp.weights)
    blocks = [linear, np.zeros((len(quantities.variances), count + extra))]
    for variance in quantities.variances:
        for h in np.flatnonzero(variance.scales).tolist():
            blocks.append(np.zeros((len(quantities.processes[h].inputs), count + extra)))
            if h == g:
                blocks[-1][:, :count] = variance.scales[g] * gp.whitening
        blocks.append(variance.explained[:, g] @ covariances)
    return np.vstack(blocks)


def _column(values: Floats, first: int, height: int) -> Floats:
    return np.pad(values, (first, height - first - len(values)))[:, None]


def _added(first: Profile, second: Profile) -> Profile:
    return lambda q: first(q) + second(q)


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
