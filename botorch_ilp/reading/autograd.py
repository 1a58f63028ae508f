"""Gradients through the parts of an acquisition function that only torch can evaluate."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import NoGradientError
from botorch_ilp.reading.matching import to_numpy


def autograd_vjp(
    outputs: Sequence[Tensor], grad_outputs: Sequence[Floats], *leaves: Tensor
) -> list[Floats]:
    """A vector-Jacobian product, like `torch.autograd.grad` but with gradients in NumPy.

    Args:
        outputs: Tensors that were computed from `leaves` with gradients enabled.
        grad_outputs: The gradient of some scalar in each output, in that output's shape.
        leaves: The tensors in which the gradient is wanted.

    Returns:
        The scalar's gradient in each leaf, in that leaf's shape. It is zero for an unused leaf.

    Raises:
        NoGradientError: If autograd cannot differentiate the outputs.
    """
    with torch.enable_grad():
        total = sum(
            (output * torch.from_numpy(grad_output).to(output)).sum()
            for output, grad_output in zip(outputs, grad_outputs, strict=True)
        )
    try:
        gradients = torch.autograd.grad(total, leaves, allow_unused=True)  # type: ignore[arg-type]
    except RuntimeError:
        raise NoGradientError from None
    return [
        np.zeros(leaf.shape) if gradient is None else to_numpy(gradient)
        for leaf, gradient in zip(leaves, gradients, strict=True)
    ]
