"""Read input, outcome and posterior transforms."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models.transforms import input as inputs
from botorch.models.transforms.outcome import Standardize

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import known_class, to_numpy

_COLUMN_WISE = (
    inputs.AffineInputTransform,
    inputs.ChainedInputTransform,
    inputs.InputStandardize,
    inputs.Log10,
    inputs.Normalize,
    inputs.Round,
    inputs.Warp,
)


def read_input_transform(model: Any, output: int) -> Callable[[Floats], Floats]:
    """The model's own transform, once it is known to treat each column separately."""
    transform = getattr(model, "input_transform", None)
    if transform is None:
        return lambda X: X
    _require_column_wise(transform)
    device = model.train_targets.device

    def apply(X: Floats) -> Floats:
        with torch.no_grad():
            transformed = to_numpy(transform(torch.tensor(X, device=device))).reshape(-1, *X.shape)
        if not np.isfinite(transformed).all():
            name = type(transform).__name__
            raise UnreadableError(f"the input transform {name}, which is not finite on the space")
        return transformed[output % len(transformed)]

    return apply


def _require_column_wise(transform: Any) -> None:
    kind = known_class(transform, _COLUMN_WISE, "input transform")
    if kind is inputs.ChainedInputTransform:
        for link in transform.values():
            _require_column_wise(link)
    if kind is inputs.Round and transform.categorical_features:
        raise UnreadableError("the input transform Round with `categorical_features`")


def read_outcome_transform(model: Any) -> tuple[Floats, Floats]:
    """Each output's shift and scale."""
    transform = getattr(model, "outcome_transform", None)
    if transform is None:
        return np.zeros(model.num_outputs), np.ones(model.num_outputs)
    known_class(transform, [Standardize], "outcome transform")
    return to_numpy(transform.means).ravel(), to_numpy(transform.stdvs).ravel()


def read_posterior_transform(transform: Any) -> tuple[Floats, float]:
    """The outputs' weights, and an offset."""
    if transform is None:
        return np.ones(1), 0.0
    known_class(transform, [ScalarizedPosteriorTransform], "posterior transform")
    return to_numpy(transform.weights), float(transform.offset)
