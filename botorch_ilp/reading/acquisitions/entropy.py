"""Read `qLowerBoundMaxValueEntropy`, which is known as GIBBON.

See Moss, Leslie, Gonzalez and Rayson, "GIBBON: General-purpose Information-Based Bayesian
Optimisation" (2021). At a candidate it depends on the posterior mean and variance, and on the
covariances with noisy observations at the pending points, which repel it from those.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from botorch.acquisition.max_value_entropy_search import qLowerBoundMaxValueEntropy

from botorch_ilp.problem.acquisitions.entropy import FLOOR, Gibbon
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.encoding import Encoding
from botorch_ilp.problem.gp.factors import cholesky, inverse_factor
from botorch_ilp.problem.gp.posterior import Posterior
from botorch_ilp.problem.gp.quantities import Quantities, Variance
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.analytic import min_sigma
from botorch_ilp.reading.held import pending_points_of
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import read_scalar, to_numpy

CLASSES = (qLowerBoundMaxValueEntropy,)


def read(cls: type, inspection: Inspection, pending: Floats) -> Gibbon:
    """The function's formula, given `p x d` further pending points."""
    if inspection.dtype != torch.float64:  # BoTorch's normal tail is then mostly rounding error.
        raise UnreadableError(f"GIBBON in {inspection.dtype}")
    function = inspection.original
    posterior = inspection.posterior
    (gp,) = posterior.processes
    scale = posterior.scales.item()

    noises = gp.noise_at(gp.inputs)
    has_several_tasks = np.ptp(noises) or hasattr(function.model, "_task_feature")
    is_ensemble = inspection.member is not None
    if function.posterior_transform is not None or is_ensemble or has_several_tasks:
        raise UnreadableError("GIBBON with a posterior transform, an ensemble or several tasks")
    noise = noises[0]

    all_pending = np.vstack([pending_points_of(function, pending.shape[1]), pending])
    return Gibbon(
        quantities=_read_quantities(function, posterior, all_pending, noise),
        least_sigmas=np.full(1, max(min_sigma(inspection), FLOOR**0.5)),
        spread=float(posterior.spreads[0]),
        relative_tolerance=inspection.tolerance,
        maxima=to_numpy(function.posterior_max_values).ravel(),
        noise=float(scale**2 * noise),
    )


def _read_quantities(
    function: Any, posterior: Posterior, pending: Floats, noise: float
) -> Quantities:
    """A candidate's mean, its `p` whitened covariances with the pending points, and its variance.

    The whitened covariances are `L^-1 c`, where `c` holds the covariances and `L` is the Cholesky
    factor of the covariance of noisy observations at the `p x d` points `pending`. `noise` is the
    variance of the noise before the outcome transform is undone.
    """
    (gp,) = posterior.processes
    scale = posterior.scales.item()
    p, d = pending.shape

    # BoTorch computes `c` without the model's input and outcome transforms. So `c` is not scaled,
    # and comes from a second process that takes the points as they are.
    processes = [gp]
    if p > 0 and hasattr(function.model, "input_transform"):
        processes.append(replace(gp, encoding=Encoding.identity(d)))

    # `(1 + p) x processes x p`: the weights of each linear quantity on the covariances.
    loadings = np.zeros((1 + p, len(processes), p))
    noisy_covariance = scale**2 * (gp.at_anchors(pending).covariance + noise * np.eye(p))
    if p > 0:
        loadings[1:, -1] = inverse_factor(cholesky(noisy_covariance))

    # Only the first quantity has a mean, which is the first process's. `weight` is -1 to minimise.
    mean_weights = np.eye(1 + p)[0] * read_scalar(function, "weight")
    process_scales = np.eye(len(processes))[0] * scale
    return Quantities(
        processes=processes,
        anchors=pending,
        offsets=mean_weights * posterior.offsets,
        means=np.outer(mean_weights, process_scales),
        loadings=loadings,
        variances=[Variance(scales=process_scales, explained=loadings[:0])],
    )
