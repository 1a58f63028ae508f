"""Build the `Expansion` of a model's quantities on one grid.

`Quantities` describes `N` linear quantities and `V` variances of some Gaussian processes, and
`Expansion` is their form as tables. This file derives the one from the other.

The *centres* of a process are its observations, followed by the `E` *anchors*, which are further
points that the quantities depend on, such as pending points. Let `k(x)` be the prior covariance of
`x` with the observations, and let `W` be the inverse Cholesky factor of the observations' noisy
covariance. The posterior is (Rasmussen and Williams, Gaussian Processes for Machine Learning,
section 2.2):

    mean(x) = prior mean(x) + weights . k(x)
    covariance(x, a) = k(x, a) - (W k(a)) . (W k(x))
    variance(x) = k(x, x) - |W k(x)|^2

Apart from the prior mean and `k(x, x)`, these are made of sums that are linear in the kernel
between `x` and the `K` centres. The weights in those sums are the *loadings*.

Shapes also use `L` for the grid's levels, and `I` for its interval columns, which have a
coordinate `t` in `[0, 1]` instead of a level for each value.
"""

from dataclasses import dataclass, replace

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.gp.encoding import Entries
from botorch_ilp.problem.gp.kernel import PlacedTerm
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.tables.expansion import Expansion, Term
from botorch_ilp.problem.tables.intervals import Intervals
from botorch_ilp.problem.tables.terms import merged_terms, standard_term
from botorch_ilp.problem.unreadable import UnreadableError

# The row of a kernel term's weights that multiplies `(x - y)^2`.
_SQUARED = 0
# The row of a kernel term's weights that multiplies `x * y`.
_PRODUCT = 2


@dataclass(eq=False)
class _PartialExpansion:
    """The fields of an `Expansion`, while the processes add their parts to them."""

    terms: list[Term]
    linear: Floats
    trend: Floats
    constants: Floats
    ranks: Ints

    def single_feature_loadings(self, weights: Floats, first_sum: int) -> Floats:
        """The loadings of one feature that has `weights` in the sums from `first_sum` on."""
        num_sums = len(self.constants) + self.ranks[-1]
        return np.pad(weights, (first_sum, num_sums - first_sum - len(weights)))[:, None]


class Expander:
    """Expands quantities on one grid, and keeps the tables that serve every pick of a batch.

    Attributes:
        intervals: The grid's interval columns.
        space: The grid, in which an interval column has only its two ends.
    """

    def __init__(self, intervals: Intervals) -> None:
        self.intervals = intervals
        self.space = intervals.ends
        self._entries: dict[GaussianProcess, Entries] = {}
        self._observation_distances: dict[PlacedTerm, tuple[Floats, Floats]] = {}

    def entries(self, gp: GaussianProcess) -> Entries:
        """The values that each level of the grid gives to the inputs of the process's kernel."""
        if gp not in self._entries:
            prior = gp.structure
            entries = gp.encoding.tabulate(self.space)
            task_columns = [term.tasks.column for term in prior.terms if term.tasks is not None]
            if prior.task_column is not None:
                task_columns.append(prior.task_column)
            if not all(entries.is_constant(column) for column in task_columns):
                raise UnreadableError("a search over tasks (set the task in `fixed_features`)")
            if not all(entries.is_constant(j) for t in prior.terms for j in t.fidelity_columns):
                raise UnreadableError("a search over fidelities (set them in `fixed_features`)")
            self._entries[gp] = entries
        return self._entries[gp]

    def expand(self, quantities: Quantities) -> Expansion:
        """The quantities as tables. Raises `UnreadableError` if they have no such form."""
        parts = _PartialExpansion(
            terms=[],
            linear=np.zeros(self.space.num_levels),
            trend=np.zeros(len(self.intervals.columns)),
            constants=np.append(quantities.offsets, np.zeros(len(quantities.variances))),
            ranks=variance_ranks(quantities),
        )
        for g in range(len(quantities.processes)):
            if quantities.is_used(g):
                self._add_cross_covariances(parts, quantities, g)
                self._add_prior_mean(parts, quantities, g)
                self._add_prior_variance(parts, quantities, g)
        if not parts.terms:
            raise UnreadableError("an objective that is constant")
        return Expansion(
            terms=tuple(parts.terms),
            linear=parts.linear,
            trend=parts.trend,
            constants=parts.constants,
            ranks=parts.ranks,
        )

    def distances(
        self, gp: GaussianProcess, kernel: PlacedTerm, Y: Floats
    ) -> tuple[Floats, Floats]:
        """The kernel term's distances from a point to the `K` rows of `Y`, which are encoded.

        An interval column sets one input of the kernel, `z = start + (end - start) t`. With the
        weights `a` on squared differences and `b` on products, its part of the distance to `y` is

            a (z - y)^2 + b z y = curvature (t - vertex)^2 + slope t + b start y,

            curvature = a (end - start)^2
            vertex = (y - start) / (end - start)
            slope = b (end - start) y.

        Returns:
            The `L x K` table of what each level adds, which includes the constant `b start y`, and
            the `3 x I x K` curvatures, vertices and slopes.
        """
        entries = self.entries(gp)
        curves = np.zeros((3, len(self.intervals.columns), len(Y)))
        curvatures, vertices, slopes = curves
        values = entries.values.copy()
        weights = kernel.weights.astype(float)
        for interval, column in enumerate(self.intervals.columns.tolist()):
            for j in gp.encoding.inputs_of(column):
                is_of_input = entries.inputs == j
                start, end = values[is_of_input]
                curvatures[interval] = weights[_SQUARED, j] * (end - start) ** 2
                vertices[interval] = (Y[:, j] - start) / (end - start)
                slopes[interval] = weights[_PRODUCT, j] * (end - start) * Y[:, j]
                # This leaves only `b start y` for the table, at both ends.
                values[is_of_input] = start
                weights[_SQUARED, j] = 0.0
        table = replace(kernel, weights=weights).table(replace(entries, values=values), Y)
        return table, curves

    def _add_cross_covariances(
        self, parts: _PartialExpansion, quantities: Quantities, g: int
    ) -> None:
        """Add the terms for the kernel of process `g` between a point and the centres."""
        gp = quantities.processes[g]
        anchors = quantities.anchor_posteriors[g].inputs
        loadings = loadings_of(quantities, g)
        centres = np.vstack([gp.inputs, anchors])
        terms = []
        for kernel in gp.structure.terms:
            table, curves = self._distances_to_centres(gp, kernel, anchors)
            # Task and fidelity are the same on the whole grid, so any point gives their factors.
            pair_factors = kernel.pair_factors(self.entries(gp).first, centres)
            terms.append(standard_term(self.space, kernel, table, curves, loadings * pair_factors))
        parts.terms += merged_terms(terms)

    def _distances_to_centres(
        self, gp: GaussianProcess, kernel: PlacedTerm, anchors: Floats
    ) -> tuple[Floats, Floats]:
        """The `distances` to the observations, which are cached, and then to the anchors."""
        if kernel not in self._observation_distances:
            self._observation_distances[kernel] = self.distances(gp, kernel, gp.inputs)
        table, curves = self._observation_distances[kernel]
        if not len(anchors):
            return table, curves
        anchor_table, anchor_curves = self.distances(gp, kernel, anchors)
        return np.hstack([table, anchor_table]), np.dstack([curves, anchor_curves])

    def _add_prior_mean(self, parts: _PartialExpansion, quantities: Quantities, g: int) -> None:
        """Add the prior mean of process `g`, `constant + trend . z`, to the linear quantities."""
        gp = quantities.processes[g]
        prior = gp.structure
        any_point = self.entries(gp).first
        mean_weights = quantities.means[:, g]  # N
        parts.constants[: quantities.num_linear] += mean_weights * prior.constant(any_point)
        if not prior.trend.any():
            return
        # `trend . z` is a linear kernel, with the weights `trend`, between `z` and a row of ones.
        linear_kernel = PlacedTerm(lambda q: q, _weights_in_row(_PRODUCT, prior.trend), 1.0)
        table, curves = self.distances(gp, linear_kernel, np.ones_like(any_point))
        _, _, slopes = curves
        # The first quantity has fields for its linear part. The others need a term.
        parts.linear += mean_weights[0] * table[:, 0]
        parts.trend += mean_weights[0] * slopes[:, 0]
        if mean_weights[1:].any():
            loadings = parts.single_feature_loadings(mean_weights[1:], first_sum=1)
            parts.terms.append(standard_term(self.space, linear_kernel, table, curves, loadings))

    def _add_prior_variance(self, parts: _PartialExpansion, quantities: Quantities, g: int) -> None:
        """Add `scales[g]^2 k(x, x)` of process `g` to each variance."""
        gp = quantities.processes[g]
        any_point = self.entries(gp).first
        num_linear = quantities.num_linear
        squared_scales = np.array([variance.scales[g] ** 2 for variance in quantities.variances])
        for kernel in gp.structure.terms:
            if kernel.is_stationary:
                parts.constants[num_linear:] += squared_scales * kernel.diagonal(any_point)
            elif squared_scales.any():
                # A point's dot product with itself is its squared distance from the origin.
                weights = _weights_in_row(_SQUARED, kernel.weights[_PRODUCT])
                origin = np.zeros_like(any_point)
                table, curves = self.distances(gp, replace(kernel, weights=weights), origin)
                factors = squared_scales * np.ravel(kernel.pair_factors(any_point, any_point))
                loadings = parts.single_feature_loadings(factors, first_sum=num_linear)
                parts.terms.append(standard_term(self.space, kernel, table, curves, loadings))


def variance_ranks(quantities: Quantities) -> Ints:
    """The `V + 1` offsets that divide the whitened sums of an `Expansion` among the variances.

    A variance has a sum for each observation of each process that it depends on, and then one for
    each row of its `explained`.
    """
    num_observations = np.array([len(gp.inputs) for gp in quantities.processes])
    num_sums = [
        num_observations @ (variance.scales != 0) + len(variance.explained)
        for variance in quantities.variances
    ]
    return np.cumsum([0, *num_sums])


def linear_loadings(quantities: Quantities, g: int) -> Floats:
    """`N x K`: each linear quantity's weights on the kernel of process `g` at its centres.

    Quantity `i` has `means[i, g] * mean(x) + loadings[i, g] . covariance(x, anchors)` from that
    process. These weights give all of that but the prior mean.
    """
    gp = quantities.processes[g]
    loadings = quantities.loadings[:, g] @ _covariance_loadings(quantities, g)
    loadings[:, : len(gp.inputs)] += np.outer(quantities.means[:, g], gp.weights)
    return loadings


def loadings_of(quantities: Quantities, g: int) -> Floats:
    """`(N + V + J) x K`: the weights of the kernel of process `g` in every sum of an `Expansion`.

    The rows are those of the `N` linear quantities, zeros for the `V` prior variances, and the `J`
    whitened sums. For each variance in turn, those are `scales[h] W k(x)` for each process `h`
    that it depends on, and then `explained . covariance(x, anchors)`.
    """
    gp = quantities.processes[g]
    num_observations = len(gp.inputs)
    num_centres = num_observations + len(quantities.anchors)
    covariance_loadings = _covariance_loadings(quantities, g)
    rows = [linear_loadings(quantities, g), np.zeros((len(quantities.variances), num_centres))]
    for variance in quantities.variances:
        for h in np.flatnonzero(variance.scales).tolist():
            whitening_rows = np.zeros((len(quantities.processes[h].inputs), num_centres))
            if h == g:
                whitening_rows[:, :num_observations] = variance.scales[g] * gp.whitening
            rows.append(whitening_rows)
        rows.append(variance.explained[:, g] @ covariance_loadings)
    return np.vstack(rows)


def _covariance_loadings(quantities: Quantities, g: int) -> Floats:
    """`E x K`: the weights in `covariance(x, a) = k(x, a) - (W k(a))^T W k(x)`, for each anchor."""
    gp = quantities.processes[g]
    num_anchors = len(quantities.anchors)
    if not num_anchors:
        return np.empty((0, len(gp.inputs)))
    on_observations = -quantities.anchor_posteriors[g].whitened @ gp.whitening
    return np.hstack([on_observations, np.eye(num_anchors)])


def _weights_in_row(row: int, weights: Floats) -> Floats:
    """The three rows of a kernel term's weights, of which only this one is not zero."""
    return np.outer(np.eye(3)[row], weights)
