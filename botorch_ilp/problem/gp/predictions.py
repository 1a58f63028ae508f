"""Keep the posterior at a list of points, since later picks of a batch add little to it."""

from collections.abc import Callable

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.process import AnchorPosterior, GaussianProcess, Prediction
from botorch_ilp.problem.gp.quantities import Marginals, Quantities


class KeptPredictions:
    """Going through long rows costs more than the kernel does. So when an anchor is new, the
    covariances with the points that `likely` gives are computed along with its own.
    """

    def __init__(
        self, points: Callable[[], Floats], likely: Callable[[GaussianProcess], AnchorPosterior]
    ):
        self._points, self._likely = points, likely
        self._known: dict[GaussianProcess, tuple[Floats, Floats, Floats]] = {}
        self._covariances: dict[GaussianProcess, dict[bytes, Floats]] = {}

    def moments(self, quantities: Quantities) -> Floats:
        if not quantities.variances:
            return quantities.moments(self._points())
        pairs = {
            g: (quantities.processes[g], quantities.anchor_posteriors[g]) for g in quantities.in_use
        }
        return quantities.combined({g: self._marginals(*pair) for g, pair in pairs.items()})[0]

    def _marginals(self, gp: GaussianProcess, anchors: AnchorPosterior) -> Marginals:
        keys = [y.tobytes() for y in anchors.inputs]
        if gp not in self._known:
            own = Prediction(gp, anchors.prior_at(gp.encoding.apply(self._points())))
            self._known[gp] = own.mean, own.variance, own.whitened
            self._covariances[gp] = _by_anchor(anchors.inputs, own.covariances(anchors.whitened))
        (mean, variance, whitened), known = self._known[gp], self._covariances[gp]
        if new := [e for e, key in enumerate(keys) if key not in known]:
            more = self._likely(gp)
            inputs = np.vstack([anchors.inputs[new], more.inputs])
            cross = gp.prior.beside(inputs)(gp.encoding.apply(self._points())).cross
            cross -= whitened @ np.vstack([anchors.whitened[new], more.whitened]).T
            known = {key: known[key] for key in keys if key in known} | _by_anchor(inputs, cross)
            self._covariances[gp] = known
        return mean, variance, np.reshape([known[key] for key in keys], (len(keys), len(mean))).T


def _by_anchor(inputs: Floats, covariances: Floats) -> dict[bytes, Floats]:
    return {y.tobytes(): own.copy() for y, own in zip(inputs, covariances.T, strict=True)}
