"""Compare our gradients with autograd through BoTorch's own function."""

import numpy as np
import torch

from botorch_ilp.arguments.call import Call, SpaceArguments
from botorch_ilp.arguments.request import check_call
from botorch_ilp.picking.batch import Batch


def pick_function_of(function, X, picks=()):
    bounds = torch.stack([X.min(dim=0).values, X.max(dim=0).values])
    request = check_call(Call(acq_function=function, space=SpaceArguments(bounds=bounds)))
    batch = Batch.empty(request, X[:1].numpy())
    for x in picks:
        batch = batch.with_point(x.numpy())
    return batch.function


def assert_gradients(function, X, read=None, least=-np.inf):
    """Where the value is above `least`: below that, our scores have a tail of their own."""
    read = read or pick_function_of(function, X)
    assert read.quantities is not None
    values = function((points := X.clone().requires_grad_())[:, None])
    expected = torch.autograd.grad(values.sum() + 0 * points.sum(), points)[0].numpy()
    scores, gradients = read.scorer.value_and_grad(X.numpy())
    np.testing.assert_array_equal(scores, read.scorer.scores(X.numpy()))
    assert np.isfinite(gradients).all()
    for score, ours, theirs, value in zip(
        scores, gradients, expected, values.tolist(), strict=True
    ):
        if value > least and np.isfinite(score):
            step = 1e-5 * max(abs(score), 1e-3) if score > -1e3 else 1.0
            rate = (read.scorer.value_of(score + step) - read.scorer.value_of(score - step)) / (
                2 * step
            )
            size = np.abs(theirs).max() + 1e-3 * abs(value) + 1e-6
            np.testing.assert_allclose(rate * ours, theirs, rtol=0, atol=1e-3 * size)


def box_data(outputs=1, seed=0):
    torch.manual_seed(seed)
    X = torch.rand(12, 3, dtype=torch.double)
    return X, (3 * X @ torch.randn(3, outputs).double()).sin() + 2, torch.rand(9, 3).double()
