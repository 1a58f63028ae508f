"""The tables hold one task, so a search that varies the task column has no proof."""

import numpy as np
import pytest
import torch
from botorch.acquisition import PosteriorMean
from botorch.exceptions import UnsupportedError
from botorch.models import MultiTaskGP

from botorch_ilp import solve_acqf_ilp
from tests.support.oracle import all_bits, tensor


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("integer_type", [int, np.int64])
def test_search_over_tasks_is_refused_by_name(integer_type):
    torch.manual_seed(0)
    X = all_bits(4)[:12]
    Y = X.sum(dim=1, keepdim=True)
    model = MultiTaskGP(X, Y, task_feature=integer_type(3), output_tasks=[0])
    with pytest.raises(UnsupportedError, match="a search over tasks"):
        solve_acqf_ilp(PosteriorMean(model), discrete_choices=[tensor([0, 1])] * 4, solver="highs")
