"""One process's joint posterior over `n` sets of `q` points, with its vector-Jacobian product.

Every climb runs on it. A single point is a set of one. Covariances are computed within each set,
and with the `E` *anchors* (a baseline and pending points), but never between sets. So the cost is
linear in `n`. The equations are 2.23 and 2.24 of Rasmussen and Williams (2006).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from botorch_ilp.clock import Work, note_work
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.prior import PriorValues
from botorch_ilp.problem.gp.process import AnchorPosterior, GaussianProcess


class ProcessMoments(NamedTuple):
    """The posterior of one process, or a score's gradient in it. Points are in set order.

    Attributes:
        mean: `n q`.
        covariance: `n x q x q`, within each set. It is `None` where only means are needed.
        with_anchors: `n q x E`, the covariances with the anchors.
    """

    mean: Floats
    covariance: Floats | None
    with_anchors: Floats


def joint_posterior(
    gp: GaussianProcess, anchors: AnchorPosterior, sets: Floats, needs_covariance: bool
) -> tuple[ProcessMoments, Callable[[ProcessMoments], Floats]]:
    """The posterior at `n x q x d` sets, and its `vjp`.

    The `vjp` takes a score's gradient in the moments, which must be symmetric in the covariance,
    and gives the `n x q x d` gradient in the sets.
    """
    n, q, d = sets.shape
    X = sets.reshape(n * q, d)
    inputs = gp.encoding.apply(X)
    prior = anchors.prior_at(inputs)
    prior_covariance = prior.variance[:, None, None]
    if q > 1:
        prior_covariance, within_vjp = gp.prior.within(inputs.reshape(n, q, -1))
    moments, whitened = conditioned(
        gp, anchors, prior, prior_covariance if needs_covariance else None
    )

    def vjp(grad: ProcessMoments) -> Floats:
        grad_cross = np.outer(grad.mean, gp.weights)
        if whitened is not None:
            # Both kinds of covariance fall by products of whitened rows.
            grad_products = grad.with_anchors @ anchors.whitened
            if grad.covariance is not None:
                grad_products += gram_vjp(whitened, grad.covariance)
            grad_cross -= gp.whitened_vjp(grad_products)
            grad_cross = np.hstack([grad_cross, grad.with_anchors])
        assert prior.vjp is not None
        if grad.covariance is not None and q == 1:
            grad_inputs = prior.vjp(grad.mean, grad.covariance[:, 0, 0], grad_cross)
        else:
            grad_inputs = prior.vjp(grad.mean, np.zeros(n * q), grad_cross)
        if grad.covariance is not None and q > 1:
            grad_inputs += within_vjp(grad.covariance).reshape(inputs.shape)
        return gp.encoding.vjp(X, grad_inputs).reshape(sets.shape)

    return moments, vjp


def conditioned(
    gp: GaussianProcess,
    anchors: AnchorPosterior,
    prior: PriorValues,
    prior_covariance: Floats | None,
) -> tuple[ProcessMoments, Floats | None]:
    """Condition the prior on the observations.

    Args:
        prior: At `n q` points, with their covariances to the observations and then the anchors.
        prior_covariance: `n x q x q`, within the sets, or `None` if the posterior's is not needed.

    Returns:
        The moments, and the points' `n q x K` whitened rows if any covariance has needed them.
    """
    note_work(Work.POSTERIOR, len(prior.mean))
    mean = gp.mean_from(prior)
    with_anchors = prior.cross[:, len(gp.inputs) :]
    if prior_covariance is None and not len(anchors.inputs):
        return ProcessMoments(mean, None, with_anchors), None
    whitened = gp.whitened_from(prior)
    if len(anchors.inputs):
        with_anchors = with_anchors - whitened @ anchors.whitened.T
    covariance = None
    if prior_covariance is not None:
        covariance = prior_covariance - gram(whitened, prior_covariance.shape[-1])
    return ProcessMoments(mean, covariance, with_anchors), whitened


def gram(rows: Floats, q: int) -> Floats:
    """`n x q x q`: the dot products within each set, of `n q x k` rows."""
    if q == 1:  # A batch of tiny matrix products would be several times slower.
        return np.einsum("nj,nj->n", rows, rows)[:, None, None]
    sets = rows.reshape(len(rows) // q, q, rows.shape[1])
    return sets @ sets.swapaxes(1, 2)


def gram_vjp(rows: Floats, grad: Floats) -> Floats:
    """From a symmetric `n x q x q` gradient in those products to the gradient in `rows`."""
    n, q, _ = grad.shape
    if q == 1:
        return 2 * grad[:, 0] * rows
    return (2 * grad @ rows.reshape(n, q, rows.shape[1])).reshape(rows.shape)
