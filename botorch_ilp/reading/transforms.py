"""Read the transforms of a model's outputs: outcome transforms and posterior transforms.

Input transforms are evaluated in `encoder.py`, and analysed in `traces.py`.
"""

from typing import Any

import numpy as np
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models.transforms.outcome import Standardize, StratifiedStandardize

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.posterior import Posterior
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.reading.matching import known_class, to_numpy

# The outcome transforms that are affine, and so leave the posterior Gaussian.
_AFFINE_TRANSFORMS = (Standardize, StratifiedStandardize)


def has_affine_outcomes(model: Any) -> bool:
    """Whether the model has no outcome transform, or an affine one."""
    transform = getattr(model, "outcome_transform", None)
    return transform is None or type(transform) in _AFFINE_TRANSFORMS


def stratum_column(model: Any) -> int | None:
    """The input whose value decides how `StratifiedStandardize` scales the outcome, if any."""
    transform = getattr(model, "outcome_transform", None)
    return getattr(transform, "_stratification_idx", None)


def read_outcome_transform(model: Any, gp: GaussianProcess, probe: Floats) -> tuple[Floats, Floats]:
    """The offsets and the scales for which `outcome = offset + scale * transformed outcome`.

    Each array has one entry for each output, or a single one for all. For `StratifiedStandardize`
    they are those in the stratum of the `1 x d` point `probe`, as the model's process `gp` sees it.
    """
    transform = getattr(model, "outcome_transform", None)
    if transform is None:
        return np.zeros(1), np.ones(1)
    cls = known_class(transform, _AFFINE_TRANSFORMS, "outcome transform")
    offsets = transform.means
    scales = transform.stdvs
    if cls is StratifiedStandardize:
        inputs = torch.tensor(gp.encoding.apply(probe)).to(offsets)
        offsets, scales, _ = transform._get_per_input_means_stdvs(inputs, include_stdvs_sq=False)
    return to_numpy(offsets).ravel(), to_numpy(scales).ravel()


def with_posterior_transform(posterior: Posterior, transform: Any) -> Posterior:
    """The posterior after `transform`, which must be `None` or a `ScalarizedPosteriorTransform`."""
    if transform is None:
        return posterior
    known_class(transform, [ScalarizedPosteriorTransform], "posterior transform")
    weights = to_numpy(transform.weights)[None]
    offsets = np.full(1, float(transform.offset))
    return posterior.mixed(weights, offsets)
