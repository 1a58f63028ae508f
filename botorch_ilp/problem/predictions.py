"""Evaluate quantities at listed points."""

from dataclasses import dataclass, field

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp import GaussianProcess, Joint
from botorch_ilp.problem.quantities import Quantities


@dataclass(eq=False)
class _Marginals:
    """One process at the points. `covariances` has a column for each anchor met so far."""

    mean: Floats
    variance: Floats
    whitened: Floats
    covariances: dict[bytes, Floats] = field(default_factory=dict)


class Predictions:
    """What has been computed about one list of points. Later picks of a batch add little to it."""

    def __init__(self) -> None:
        self._known: dict[tuple[GaussianProcess, bool], _Marginals] = {}

    def moments(self, quantities: Quantities, X: Floats) -> Floats:
        """`X` must be the same raw points in every call."""
        linear = np.tile(quantities.offsets, (len(X), 1))
        variances = np.zeros((len(X), len(quantities.variances)))
        explained = [np.zeros((len(X), len(v.explained))) for v in quantities.variances]
        with_variance = bool(quantities.variances)
        for g, gp in enumerate(quantities.processes):
            if not quantities.is_used(g):
                continue
            known, covariances = self._update(gp, quantities.joints[g], X, with_variance)
            linear += np.outer(known.mean, quantities.means[:, g])
            if quantities.loadings[:, g].any():
                linear += covariances @ quantities.loadings[:, g].T
            for v, variance in enumerate(quantities.variances):
                if variance.scales[g]:
                    variances[:, v] += variance.scales[g] ** 2 * known.variance
                    explained[v] += covariances @ variance.explained[:, g].T
        for v, part in enumerate(explained):
            variances[:, v] -= np.einsum("nj,nj->n", part, part)
        return np.hstack([linear, variances])

    def _update(
        self, gp: GaussianProcess, anchors: Joint, X: Floats, with_variance: bool
    ) -> tuple[_Marginals, Floats]:
        known, keys = self._known.get((gp, with_variance)), [y.tobytes() for y in anchors.inputs]
        new = [e for e, key in enumerate(keys) if known is None or key not in known.covariances]
        count = len(gp.inputs) if known is None else 0
        if count or new:
            centres = np.vstack([gp.inputs[:count], anchors.inputs[new]])
            mean, variance, cross = gp.prior.at(gp.encoding.apply(X), centres)
        if known is None:
            whitened = cross[:, :count] @ gp.whitening.T if with_variance else cross[:, :0]
            variance = variance - np.einsum("nj,nj->n", whitened, whitened)
            known = _Marginals(mean + cross[:, :count] @ gp.weights, variance, whitened)
            self._known[gp, with_variance] = known
        if new:
            columns = cross[:, count:].T - anchors.whitened[new] @ known.whitened.T
            known.covariances.update(zip([keys[e] for e in new], columns, strict=True))
        return known, np.array([known.covariances[key] for key in keys]).reshape(
            len(keys), len(X)
        ).T


def moments_at(quantities: Quantities, X: Floats) -> Floats:
    return Predictions().moments(quantities, X)
