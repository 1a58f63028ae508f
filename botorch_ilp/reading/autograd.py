"""Gradients through the parts of a function that only torch can evaluate."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import NoGradientError
from botorch_ilp.reading.matching import to_numpy


def autograd_vjp(
    outputs: Sequence[Tensor], slopes: Sequence[Floats], *leaves: Tensor
) -> list[Floats]:
    """From a score's slopes in some outputs, to its gradient in each leaf."""
    with torch.enable_grad():
        pairs = zip(outputs, slopes, strict=True)
        total = sum((own * torch.from_numpy(weights).to(own)).sum() for own, weights in pairs)
    try:
        found = torch.autograd.grad(total, leaves, allow_unused=True)  # type: ignore[arg-type]
    except RuntimeError:
        raise NoGradientError from None
    return [
        np.zeros(x.shape) if own is None else to_numpy(own)
        for x, own in zip(leaves, found, strict=True)
    ]
