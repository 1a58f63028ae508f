"""Give each point of a batch a separate Thompson draw, as BoTorch's joint optimiser does.

`PathwiseThompsonSampling` draws `batch_size` sample paths from the posterior, and evaluates the
`i`-th point of a batch on the `i`-th path. We choose the points one at a time, so each needs a copy
of the function that evaluates one path.
"""

from typing import Any

from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from torch import Tensor

from botorch_ilp.reading.private_copy import PrivateCopy


def thompson_samplers(acq_function: Any) -> list[Any]:
    """The instances of `PathwiseThompsonSampling` among the function and its submodules."""
    modules = acq_function.modules()
    return [module for module in modules if isinstance(module, PathwiseThompsonSampling)]


def has_several_paths(acq_function: Any) -> bool:
    """Whether the function has been set up for a batch of more than one point."""
    return any(_num_paths(sampler) > 1 for sampler in thompson_samplers(acq_function))


def with_draw(private: PrivateCopy, index: int) -> PrivateCopy:
    """A copy that evaluates the function's path of this `index`, or a new one if it has none."""
    branch = private.branch()
    with branch.isolated():
        for sampler in thompson_samplers(branch.acq_function):
            if sampler.samples is None or index >= _num_paths(sampler):
                sampler.batch_size = 1
                sampler.redraw(batch_size=1)
            elif _num_paths(sampler) > 1:
                _select_path(sampler, index)
    return branch


def _num_paths(sampler: Any) -> int:
    return sampler.batch_size or 1  # It is `None` until the first call.


def _select_path(sampler: Any, index: int) -> None:
    """Make a sampler with several paths evaluate single points on the path of this `index`."""
    evaluate_all_paths = sampler._pathwise_forward

    def evaluate_one_path(X: Tensor) -> Tensor:
        """The `batch_shape x 1` values of `batch_shape x 1 x d` points."""
        repeated = X.expand(*X.shape[:-2], sampler.batch_size, -1)
        return evaluate_all_paths(repeated)[..., [index]]

    sampler._pathwise_forward = evaluate_one_path
