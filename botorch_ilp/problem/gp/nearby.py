"""The moments at points that differ from a few others in one column, from those others' distances.

A distance adds up over the columns. So setting a column changes every point's by the same amount,
which one probe for each of the column's values shows.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.gp.prior import KernelPrior, PriorValues
from botorch_ilp.problem.gp.process import GaussianProcess, Prediction
from botorch_ilp.problem.gp.quantities import Quantities


class Nearby:
    """`probes` are one point, with one column at a time set to each of its values."""

    def __init__(self, quantities: Quantities, probes: Floats) -> None:
        self.quantities, self._terms, self._trends = quantities, {}, {}
        for g in quantities.in_use:
            gp = quantities.processes[g]
            inputs, centres = (
                gp.encoding.apply(probes),
                np.vstack([gp.inputs, quantities.anchor_posteriors[g].inputs]),
            )
            pairs = [(term, term.distances_to(centres)) for term in gp.structure.terms]
            self._terms[g] = [(term, distances, distances(inputs)) for term, distances in pairs]
            self._trends[g] = inputs @ gp.structure.trend

    @staticmethod
    def serves(quantities: Quantities) -> bool:
        return all(map(_adds_up, quantities.processes))

    def moments(self, X: Floats, owners: Ints, before: Ints, after: Ints) -> Floats:
        """At the rows `owners` of `X`, with probe `after`'s value in place of probe `before`'s."""
        marginals = {}
        for g, terms in self._terms.items():
            gp, trends = self.quantities.processes[g], self._trends[g]
            inputs, kernels = gp.encoding.apply(X), []
            for term, distances, table in terms:
                q = distances(inputs)[owners]
                q += table[after]
                q -= table[before]
                kernels.append(term.scale * term.profile(np.abs(q, out=q)))
            mean = (
                (gp.structure.constants + inputs @ gp.structure.trend)[owners]
                + trends[after]
                - trends[before]
            )
            variance = sum(term.diagonal(inputs[:1]) for term, _, _ in terms)
            prior = PriorValues(mean, np.asarray(variance), sum(kernels[1:], kernels[0]))
            marginals[g] = self.quantities.marginals(g, Prediction(gp, prior))
        return self.quantities.combined(marginals)[0]


def _adds_up(gp: GaussianProcess) -> bool:
    """Whether each input follows one column, and the prior's variance is the same everywhere."""
    prior = gp.prior
    if gp.unsupported_reason or gp.encoding.one_hot_groups or not isinstance(prior, KernelPrior):
        return False
    return prior.task_column is None and all(
        own.is_stationary and not own.tasks for own in prior.terms
    )
