"""The moments at points that differ from a few others in one column, without building them.

A kernel's distance adds up over the columns. So setting a column changes every point's distance
by the same amount, which one probe for each of the column's values shows. This is the *delta
evaluation* of local search.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.gp.joint import ProcessMoments, conditioned
from botorch_ilp.problem.gp.prior import KernelPrior, PriorValues
from botorch_ilp.problem.gp.process import AnchorPosterior, GaussianProcess
from botorch_ilp.problem.gp.quantities import Quantities


class Nearby:
    """The `L x d` `probes` are one point, with one column at a time set to each of its values."""

    def __init__(self, quantities: Quantities, probes: Floats) -> None:
        self._quantities = quantities
        self._processes = {
            g: _NearbyProcess(quantities.processes[g], quantities.anchor_posteriors[g], probes)
            for g in quantities.in_use
        }

    @staticmethod
    def serves(quantities: Quantities) -> bool:
        return all(map(_adds_up, quantities.processes))

    def moments(self, X: Floats, parents: Ints, before: Ints, after: Ints) -> Floats:
        """At the rows `parents` of `X`, with probe `after`'s value in place of probe `before`'s."""
        needs_variance = bool(self._quantities.variances)
        processes = {
            g: process.moments(X, parents, before, after, needs_variance)
            for g, process in self._processes.items()
        }
        return self._quantities.moments_from(processes)


class _NearbyProcess:
    def __init__(self, gp: GaussianProcess, anchors: AnchorPosterior, probes: Floats) -> None:
        self._gp = gp
        self._anchors = anchors
        inputs = gp.encoding.apply(probes)
        centres = np.vstack([gp.inputs, anchors.inputs])
        self._distances = [term.distances_to(centres) for term in gp.structure.terms]
        self._probe_distances = [distances(inputs) for distances in self._distances]
        self._probe_trends = inputs @ gp.structure.trend

    def moments(
        self, X: Floats, parents: Ints, before: Ints, after: Ints, needs_variance: bool
    ) -> ProcessMoments:
        structure = self._gp.structure
        inputs = self._gp.encoding.apply(X)
        kernels = []
        for t, term in enumerate(structure.terms):
            q = self._distances[t](inputs)[parents]
            q += self._probe_distances[t][after]
            q -= self._probe_distances[t][before]
            kernels.append(term.scale * term.profile(np.abs(q, out=q)))
        parent_means = structure.constants + inputs @ structure.trend
        mean = parent_means[parents] + self._probe_trends[after] - self._probe_trends[before]
        variance = np.asarray(sum(term.diagonal(inputs[:1]) for term in structure.terms))
        prior = PriorValues(mean, variance, sum(kernels[1:], kernels[0]))
        prior_covariance = variance[:, None, None] if needs_variance else None
        return conditioned(self._gp, self._anchors, prior, prior_covariance)[0]


def _adds_up(gp: GaussianProcess) -> bool:
    """Whether each input follows one column, and the prior's variance is the same everywhere."""
    prior = gp.prior
    if gp.unsupported_reason or gp.encoding.one_hot_groups or not isinstance(prior, KernelPrior):
        return False
    has_tasks = prior.task_column is not None or any(
        term.tasks or term.fidelities for term in prior.terms
    )
    return not has_tasks and all(term.is_stationary for term in prior.terms)
