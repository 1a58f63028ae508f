"""Evaluate quantities at listed points."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp import GaussianProcess, Joint
from botorch_ilp.problem.quantities import Quantities


@dataclass(eq=False)
class _Marginals:
    """One process at the points. `covariances` has a column for each of some anchors."""

    mean: Floats
    variance: Floats
    whitened: Floats
    covariances: dict[bytes, Floats] = field(default_factory=dict)


class Predictions:
    """What has been computed about one list of points. Later picks of a batch add little to it.

    Going through long rows costs more than the kernel does. So when an anchor is new, the
    covariances with the points that `likely` gives are computed along with its own.
    """

    def __init__(
        self, points: Callable[[], Floats], likely: Callable[[GaussianProcess], Joint] | None = None
    ) -> None:
        self._points, self._likely = points, likely
        self._known: dict[tuple[GaussianProcess, bool], _Marginals] = {}

    def moments(self, quantities: Quantities) -> Floats:
        linear, count = quantities.offsets[:, None], len(quantities.variances)
        variances: list[Floats | float] = [0.0] * count
        explained: list[Floats | float] = [0.0] * count
        for g, gp in enumerate(quantities.processes):
            if not quantities.is_used(g) and g:
                continue
            known, covariances = self._update(gp, quantities.joints[g], bool(count))
            linear = linear + np.outer(quantities.means[:, g], known.mean)
            if quantities.loadings[:, g].any():
                linear += quantities.loadings[:, g] @ covariances
            for v, variance in enumerate(quantities.variances):
                variances[v] = variances[v] + variance.scales[g] ** 2 * known.variance
                if variance.scales[g] and len(variance.explained):
                    explained[v] = explained[v] + variance.explained[:, g] @ covariances
        left = [
            total - np.einsum("jn,jn->n", part, part) if np.ndim(part) else total
            for total, part in zip(variances, explained, strict=True)
        ]
        return np.vstack([linear, *left]).T

    def _update(
        self, gp: GaussianProcess, anchors: Joint, with_variance: bool
    ) -> tuple[_Marginals, Floats]:
        """With the `E x n` covariances."""
        known, keys = self._known.get((gp, with_variance)), [y.tobytes() for y in anchors.inputs]
        new = [e for e, key in enumerate(keys) if known is None or key not in known.covariances]
        if known is None or new:
            inputs, whitened = anchors.inputs[new], anchors.whitened[new]
            if known is not None and self._likely is not None:
                more = self._likely(gp)
                inputs = np.vstack([inputs, more.inputs])
                whitened = np.vstack([whitened, more.whitened])
                known.covariances = {k: v for k, v in known.covariances.items() if k in keys}
            count = len(gp.inputs) if known is None else 0
            centres = np.vstack([gp.inputs[:count], inputs])
            mean, variance, cross = gp.prior.at(gp.encoding.apply(self._points()), centres)
            if known is None:
                own = cross[:, :count] @ gp.whitening.T if with_variance else cross[:, :0]
                variance = variance - np.einsum("nj,nj->n", own, own)
                known = _Marginals(mean + cross[:, :count] @ gp.weights, variance, own)
                self._known[gp, with_variance] = known
            if len(inputs):
                columns = cross[:, count:].T - whitened @ known.whitened.T
                known.covariances |= {
                    y.tobytes(): c.copy() for y, c in zip(inputs, columns, strict=True)
                }
        return known, np.array([known.covariances[key] for key in keys]).reshape(
            len(keys), len(known.mean)
        )


def moments_at(quantities: Quantities, X: Floats) -> Floats:
    return Predictions(lambda: X).moments(quantities)
