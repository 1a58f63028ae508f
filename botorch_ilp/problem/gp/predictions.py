"""Keep the posterior at a list of points, since the later picks of a batch add little to it.

Each pick becomes an *anchor*: a pending point, whose covariances with the listed ones are needed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.joint import ProcessMoments, conditioned
from botorch_ilp.problem.gp.process import AnchorPosterior, GaussianProcess
from botorch_ilp.problem.gp.quantities import Quantities


@dataclass
class _Kept:
    """One process at the `n` points. `with_anchors` has `n` covariances by an anchor's bytes."""

    moments: ProcessMoments
    whitened: Floats
    with_anchors: dict[bytes, Floats]


class KeptPredictions:
    """The moments at the same `n` points, for one pick after another.

    Args:
        points: Gives the `n x d` points, which are not kept.
        likely_picks: Gives a process at the points that may well be picked next. Going through
            long rows costs more than the kernel does, so their covariances are computed along
            with those of any new anchor.
    """

    def __init__(
        self,
        points: Callable[[], Floats],
        likely_picks: Callable[[GaussianProcess], AnchorPosterior],
    ) -> None:
        self._points = points
        self._likely_picks = likely_picks
        self._kept: dict[GaussianProcess, _Kept] = {}

    def moments(self, quantities: Quantities) -> Floats:
        if not quantities.variances:
            return quantities.moments(self._points())
        processes = {
            g: self._process_moments(quantities.processes[g], quantities.anchor_posteriors[g])
            for g in quantities.in_use
        }
        return quantities.moments_from(processes)

    def _process_moments(self, gp: GaussianProcess, anchors: AnchorPosterior) -> ProcessMoments:
        if gp not in self._kept:
            prior = anchors.prior_at(gp.encoding.apply(self._points()))
            moments, whitened = conditioned(gp, anchors, prior, prior.variance[:, None, None])
            assert whitened is not None
            by_anchor = _by_anchor(anchors.inputs, moments.with_anchors)
            without_anchors = moments._replace(with_anchors=np.empty((len(prior.mean), 0)))
            self._kept[gp] = _Kept(without_anchors, whitened, by_anchor)
        kept = self._kept[gp]
        keys = [anchor.tobytes() for anchor in anchors.inputs]
        new = [e for e, key in enumerate(keys) if key not in kept.with_anchors]
        if new:
            likely = self._likely_picks(gp)
            inputs = np.vstack([anchors.inputs[new], likely.inputs])
            covariances = gp.prior.beside(inputs)(gp.encoding.apply(self._points())).cross
            covariances -= kept.whitened @ np.vstack([anchors.whitened[new], likely.whitened]).T
            still_needed = {key: kept.with_anchors[key] for key in keys if key in kept.with_anchors}
            kept.with_anchors = still_needed | _by_anchor(inputs, covariances)
        rows = [kept.with_anchors[key] for key in keys]
        with_anchors = np.reshape(rows, (len(keys), len(kept.whitened))).T
        return kept.moments._replace(with_anchors=with_anchors)


def _by_anchor(inputs: Floats, covariances: Floats) -> dict[bytes, Floats]:
    """The columns of `n x E` covariances, by the bytes of their `E` anchors' inputs."""
    pairs = zip(inputs, covariances.T, strict=True)
    return {anchor.tobytes(): column.copy() for anchor, column in pairs}
