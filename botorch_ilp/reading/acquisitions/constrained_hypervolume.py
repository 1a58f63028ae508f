"""The loop's function for several objectives under outcome constraints. BoTorch's takes none."""

import math

import torch
from botorch.acquisition.multi_objective.base import MultiObjectiveAnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor


class ConstrainedHypervolumeImprovement(MultiObjectiveAnalyticAcquisitionFunction):
    """The expected improvement of the hypervolume, times the probability of feasibility.

    Args:
        model: Its independent outputs are the `m` objectives, and then the constraints.
        cells: `2 x k x m`, the lower and upper corners of what is not dominated.
        tops: The most that each constraint may be.
    """

    def __init__(self, model: Model, cells: Tensor, tops: Tensor) -> None:
        super().__init__(model)
        self.register_buffer("cell_lower_bounds", cells[0])
        self.register_buffer("cell_upper_bounds", cells[1])
        self.register_buffer("tops", tops)

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        posterior, m = self.model.posterior(X), self.cell_lower_bounds.shape[1]
        mean, sigma = posterior.mean, posterior.variance.clamp_min(1e-9).sqrt()

        def improvement(ends: Tensor) -> Tensor:
            z = (mean[..., :m] - ends.clamp_max(1e10)) / sigma[..., :m]
            density = torch.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            return sigma[..., :m] * (density + z * torch.special.ndtr(z))

        sides = improvement(self.cell_lower_bounds) - improvement(self.cell_upper_bounds)
        chances = torch.special.ndtr((self.tops - mean[..., 0, m:]) / sigma[..., 0, m:])
        return sides.prod(dim=-1).sum(dim=-1) * chances.prod(dim=-1)
