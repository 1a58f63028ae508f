"""Expand quantities on one grid. The observations' tables serve every pick of a batch."""

from dataclasses import replace

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats, Ints
from botorch_ilp.problem.gp.encoding import Entries
from botorch_ilp.problem.gp.kernel import PlacedTerm, Profile, decay
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.tables.expansion import MAX_LATTICE, Expansion, Term
from botorch_ilp.problem.tables.intervals import Intervals
from botorch_ilp.problem.unreadable import UnreadableError

# The bounds square a distance.
_FARTHEST = 1e100


class Expander:
    def __init__(self, intervals: Intervals) -> None:
        self.intervals, self.space = intervals, intervals.ends
        self._entries: dict[GaussianProcess, Entries] = {}
        self._observed: dict[PlacedTerm, tuple[Floats, Floats]] = {}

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
        linear, trend = np.zeros(self.space.num_levels), np.zeros(len(self.intervals.columns))
        height = len(constants) + ranks[-1]
        for g, gp in enumerate(quantities.processes):
            if not quantities.is_used(g):
                continue
            prior, first, means = gp.structure, self.entries(gp).first, quantities.means[:, g]
            terms += self._cross_terms(
                gp, quantities.anchor_posteriors[g].inputs, loadings_of(quantities, g)
            )
            constants[:count] += means * prior.constant(first)
            if prior.trend.any():
                # The mean's linear part is a dot product with its slopes.
                line = PlacedTerm(lambda q: q, np.outer([0, 0, 1], prior.trend), 1.0)
                table, curves = self.distances(gp, line, np.ones_like(first))
                linear += means[0] * table[:, 0]
                trend += means[0] * curves[2, :, 0]
                if means[1:].any():
                    terms.append(self._term(line, table, curves, _column(means[1:], 1, height)))
            squares = np.array([variance.scales[g] ** 2 for variance in quantities.variances])
            for kernel in prior.terms:
                if kernel.is_stationary:
                    constants[count:] += squares * kernel.diagonal(first)
                elif squares.any():
                    # A point's dot product with itself is its squared distance from zero.
                    square = replace(kernel, weights=np.outer([1, 0, 0], kernel.weights[2]))
                    table, curves = self.distances(gp, square, np.zeros_like(first))
                    scales = squares * np.ravel(kernel.task_factors(first, first))
                    terms.append(self._term(kernel, table, curves, _column(scales, count, height)))
        if not terms:
            raise UnreadableError("an objective that is constant")
        return Expansion(tuple(terms), linear, trend, constants, ranks)

    def distances(
        self, gp: GaussianProcess, kernel: PlacedTerm, Y: Floats
    ) -> tuple[Floats, Floats]:
        """The table and the curves of a `Term`, for `q` between a point and each row of `Y`."""
        entries, columns = self.entries(gp), self.intervals.columns.tolist()
        curves = np.zeros((3, len(columns), len(Y)))
        values, weights = entries.values.copy(), kernel.weights.astype(float)
        for place, column in enumerate(columns):
            for j in gp.encoding.inputs_of(column):
                start, end = values[entries.inputs == j]
                curves[0, place] = weights[0, j] * (end - start) ** 2
                curves[1, place] = (Y[:, j] - start) / (end - start)
                curves[2, place] = weights[2, j] * (end - start) * Y[:, j]
                values[entries.inputs == j], weights[0, j] = start, 0.0
        return replace(kernel, weights=weights).table(replace(entries, values=values), Y), curves

    def _cross_terms(self, gp: GaussianProcess, anchors: Floats, loadings: Floats) -> list[Term]:
        """The kernel between a point and the centres. Terms with the same `q` become one."""
        terms: list[Term] = []
        for kernel in gp.structure.terms:
            if kernel not in self._observed:
                self._observed[kernel] = self.distances(gp, kernel, gp.inputs)
            table, curves = self._observed[kernel]
            if len(anchors):
                more = self.distances(gp, kernel, anchors)
                table, curves = np.hstack([table, more[0]]), np.dstack([curves, more[1]])
            factors = kernel.task_factors(self.entries(gp).first, np.vstack([gp.inputs, anchors]))
            term = self._term(kernel, table, curves, loadings * factors)
            for twin in terms:
                names = "table", "curves", "loadings"
                if all(np.array_equal(getattr(twin, name), getattr(term, name)) for name in names):
                    terms.remove(twin)
                    term = replace(term, profile=_added(term.profile, twin.profile), rate=None)
                    break
            terms.append(term)
        return terms

    def _term(self, kernel: PlacedTerm, table: Floats, curves: Floats, loadings: Floats) -> Term:
        space, (bends, vertices, slopes) = self.space, curves
        least = space.least(table.min(axis=1))
        table, lift = table - least[space.column, None], -slopes.clip(max=0).sum(axis=0).min()
        table[: space.starts[1]] += lift
        shift = least.sum() - lift
        along = bends * np.maximum(vertices**2, (1 - vertices) ** 2) + slopes.clip(min=0)
        reach = (space.greatest(table).sum(axis=0) + along.sum(axis=0)).max()
        if not reach < _FARTHEST:
            raise UnreadableError("values so large that their distances overflow")
        unit = None if curves[::2].any() else _lattice_unit(table, reach)
        is_lattice = unit is not None
        if unit is None:
            unit = 1.0
        else:
            table, reach = np.rint(table / unit), np.rint(reach / unit)
        return Term(
            table=table,
            curves=curves,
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


def linear_loadings(quantities: Quantities, g: int) -> Floats:
    """Each linear quantity's weights on one process's kernel, at its observations and anchors."""
    gp = quantities.processes[g]
    linear = quantities.loadings[:, g] @ _covariance_loadings(quantities, g)
    linear[:, : len(gp.inputs)] += np.outer(quantities.means[:, g], gp.weights)
    return linear


def _covariance_loadings(quantities: Quantities, g: int) -> Floats:
    gp, extra = quantities.processes[g], len(quantities.anchors)
    if not extra:
        return np.empty((0, len(gp.inputs)))
    return np.hstack([-quantities.anchor_posteriors[g].whitened @ gp.whitening, np.eye(extra)])


def loadings_of(quantities: Quantities, g: int) -> Floats:
    """The same for each sum of an `Expansion`."""
    gp, extra = quantities.processes[g], len(quantities.anchors)
    count, covariances = len(gp.inputs), _covariance_loadings(quantities, g)
    blocks = [linear_loadings(quantities, g), np.zeros((len(quantities.variances), count + extra))]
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
