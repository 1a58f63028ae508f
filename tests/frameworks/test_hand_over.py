"""Calls that `botorch_ilp.optim` refuses, and BoTorch cannot take either."""

import pytest
import torch
from botorch.acquisition import PosteriorMean
from botorch.exceptions import InputDataError
from botorch.models import SingleTaskGP

from botorch_ilp import optim


def test_missing_batch_size_is_named():
    X = torch.tensor([[0.0], [0.5], [1.0]], dtype=torch.float64)
    function = PosteriorMean(SingleTaskGP(X, X.square()))
    with pytest.raises(InputDataError, match="`max_batch_size` must be a whole number"):
        optim.optimize_acqf_discrete(function, 1, X, max_batch_size=None)
