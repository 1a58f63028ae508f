"""A posterior that takes further points one at a time, at a cost that is quadratic in them."""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp import GaussianProcess

# Added to each anchor's variance, as a share of the prior's, so that anchors may repeat.
_JITTER = 1e-9


class Conditioned:
    """One process and its anchors, which are noisy if they stand for observations to come."""

    def __init__(self, gp: GaussianProcess, is_noisy: bool) -> None:
        self.gp, self.is_noisy = gp, is_noisy
        self._centres = gp.inputs
        self._whitened = np.empty((0, len(gp.inputs)))
        self._inverse_factor = np.empty((0, 0))

    def at(self, X: Floats) -> tuple[Floats, Floats, Floats]:
        """The means, the `n x E` loadings on the anchors, and the variances that those leave."""
        return self._at(self.gp.encoding.apply(X))[:3]

    def add(self, x: Floats) -> tuple[float, Floats]:
        """Make `x` an anchor. Returns its mean, and its loadings with one on itself."""
        gp = self.gp
        inputs = gp.encoding.apply(x[None])
        mean, loadings, variance, whitened = self._at(inputs)
        noise = gp.noise_at(inputs)[0] if self.is_noisy else 0.0
        pivot = np.sqrt(variance[0] + noise + _JITTER * gp.typical_variance)
        inverse = np.zeros((len(self._inverse_factor) + 1,) * 2)
        inverse[:-1, :-1] = self._inverse_factor
        inverse[-1] = np.append(-loadings[0] @ self._inverse_factor, 1.0) / pivot
        self._centres, self._inverse_factor = np.vstack([self._centres, inputs]), inverse
        self._whitened = np.vstack([self._whitened, whitened])
        return mean[0], np.append(loadings[0], pivot)

    def _at(self, inputs: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        gp, count = self.gp, len(self.gp.inputs)
        mean, variance, cross = gp.prior.at(inputs, self._centres)
        whitened = cross[:, :count] @ gp.whitening.T
        loadings = (cross[:, count:] - whitened @ self._whitened.T) @ self._inverse_factor.T
        variance = variance - (whitened**2).sum(axis=1) - (loadings**2).sum(axis=1)
        return mean + cross[:, :count] @ gp.weights, loadings, variance.clip(min=0), whitened
