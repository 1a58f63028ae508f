"""Apply BoTorch's `post_processing_func` to several local optima, and choose among the results."""

import numpy as np
import torch
from botorch.exceptions import CandidateGenerationError

from botorch_ilp.arguments.request import Request
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.reading.matching import to_numpy

# The number of local optima that are post-processed. BoTorch takes one for each restart.
NUM_OPTIMA = 32


def post_processed(request: Request, batches: Floats) -> Floats:
    """The distinct, feasible results for `n x q x d` batches, all in the model's columns."""
    assert request.post_process is not None
    space = request.space
    free = space.embedding.free
    given = torch.tensor(batches[..., free], dtype=space.dtype, device=space.device)
    results = np.unique(to_numpy(request.post_process(given)), axis=0)
    if not len(results):
        raise CandidateGenerationError(
            "After `post_processing_func`, every candidate breaks a constraint."
        )
    points = space.embedding.widen(results.reshape(-1, len(free)))
    return points.reshape(len(results), *batches.shape[1:])
