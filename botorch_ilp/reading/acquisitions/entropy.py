"""Read qLowerBoundMaxValueEntropy, which is known as GIBBON."""

from dataclasses import replace

import numpy as np
import torch
from botorch.acquisition.max_value_entropy_search import qLowerBoundMaxValueEntropy

from botorch_ilp.problem.acquisitions.entropy import FLOOR, Gibbon
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.encoding import Encoding
from botorch_ilp.problem.gp.process import cholesky, inverse_factor
from botorch_ilp.problem.gp.quantities import Quantities, Variance
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.acquisitions.analytic import least_sigma
from botorch_ilp.reading.held import own_pending
from botorch_ilp.reading.inspection import Inspection
from botorch_ilp.reading.matching import scalar, to_numpy

CLASSES = (qLowerBoundMaxValueEntropy,)


def read(cls: type, inspection: Inspection, pending: Floats) -> Gibbon:
    if inspection.dtype != torch.float64:  # Its normal tail is then mostly rounding.
        raise UnreadableError(f"GIBBON in {inspection.dtype}")
    function, posterior = inspection.original, inspection.posterior
    (gp,), scale = posterior.processes, posterior.scales.item()
    noises = gp.noise_at(gp.inputs)
    is_plain = function.posterior_transform is None and inspection.member is None
    if not is_plain or np.ptp(noises) or hasattr(function.model, "_task_feature"):
        raise UnreadableError("GIBBON with a posterior transform, an ensemble or several tasks")
    anchors = np.vstack([own_pending(function, pending.shape[1]), pending])
    count, processes = len(anchors), [gp]
    # BoTorch takes the covariance with the pending points without the model's transforms.
    if count and hasattr(function.model, "input_transform"):
        processes.append(replace(gp, encoding=Encoding.identity(anchors.shape[1])))
    noisy = scale**2 * (gp.at_anchors(anchors).covariance + noises[0] * np.eye(count))
    loadings = np.zeros((1 + count, len(processes), count))
    loadings[1:, -1] = inverse_factor(cholesky(noisy)) if count else 0.0
    first = np.eye(1 + count)[0] * scalar(function, "weight")
    own = np.eye(len(processes))[0] * scale
    variances = [Variance(own, loadings[:0])]
    return Gibbon(
        Quantities(
            processes, anchors, first * posterior.offsets, np.outer(first, own), loadings, variances
        ),
        np.full(1, max(least_sigma(inspection), FLOOR**0.5)),
        float(posterior.spreads[0]),
        inspection.tolerance,
        to_numpy(function.posterior_max_values).ravel(),
        float(scale**2 * noises[0]),
    )
