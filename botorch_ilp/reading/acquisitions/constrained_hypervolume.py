"""An analytic expected hypervolume improvement under outcome constraints, which BoTorch lacks.

`ILPBO` uses it for several objectives with constraints. `expected_hypervolume.py` reads it.
"""

import math

import torch
from botorch.acquisition.multi_objective.base import MultiObjectiveAnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

# The floor under the posterior variance, as in BoTorch's `ExpectedHypervolumeImprovement`.
MIN_VARIANCE = 1e-9
# The value that replaces an infinite bound of a cell, as BoTorch's function has it in float64.
MAX_CELL_BOUND = 1e10


class ConstrainedHypervolumeImprovement(MultiObjectiveAnalyticAcquisitionFunction):
    """The expected improvement of the hypervolume, times the probability of feasibility.

    The region that the Pareto front does not dominate is split into `k` boxes, the *cells*. Along
    one objective, an outcome `y` covers a length `(y - lower)+ - (y - upper)+` of a cell. The
    objectives are independent, so the expected volume is the product of the expected lengths.

    Args:
        model: Its independent outputs are the `m` objectives, and then `c` constrained outcomes.
        cells: `2 x k x m`, the lower and the upper corners of the cells.
        upper_limits: The `c` upper limits on the constrained outcomes.
    """

    def __init__(self, model: Model, cells: Tensor, upper_limits: Tensor) -> None:
        super().__init__(model)
        self.register_buffer("cell_lower_bounds", cells[0])
        self.register_buffer("cell_upper_bounds", cells[1])
        self.register_buffer("upper_limits", upper_limits)

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """The `batch_shape` values of `batch_shape x 1 x d` points."""
        m = self.cell_lower_bounds.shape[1]
        posterior = self.model.posterior(X)
        mean = posterior.mean  # `batch_shape x 1 x (m + c)`
        sigma = posterior.variance.clamp_min(MIN_VARIANCE).sqrt()

        def expected_improvement(bounds: Tensor) -> Tensor:
            """`batch_shape x k x m`: the expectation of `(y - bound)+` for `k x m` bounds."""
            z = (mean[..., :m] - bounds.clamp_max(MAX_CELL_BOUND)) / sigma[..., :m]
            density = torch.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            return sigma[..., :m] * (density + z * torch.special.ndtr(z))

        above_lower = expected_improvement(self.cell_lower_bounds)
        above_upper = expected_improvement(self.cell_upper_bounds)
        lengths = above_lower - above_upper
        probabilities = torch.special.ndtr(
            (self.upper_limits - mean[..., 0, m:]) / sigma[..., 0, m:]
        )
        return lengths.prod(dim=-1).sum(dim=-1) * probabilities.prod(dim=-1)
