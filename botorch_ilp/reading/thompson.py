"""Give each pick of a batch a Thompson draw of its own, as BoTorch's joint optimiser does."""

from typing import Any

from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from torch import Tensor

from botorch_ilp.reading.private_copy import PrivateCopy


def samplers_in(acq_function: Any) -> list[Any]:
    return [part for part in acq_function.modules() if isinstance(part, PathwiseThompsonSampling)]


def has_several_paths(acq_function: Any) -> bool:
    return any((sampler.batch_size or 1) > 1 for sampler in samplers_in(acq_function))


def with_draw(private: PrivateCopy, number: int) -> PrivateCopy:
    """A copy that follows one path: the function's own of that `number`, or else a new one."""
    private = private.branch()
    with private.isolated():
        for sampler in samplers_in(private.acq_function):
            if sampler.samples is None or number >= (sampler.batch_size or 1):
                sampler.batch_size = 1
                sampler.redraw(batch_size=1)
            elif (sampler.batch_size or 1) > 1:
                _follow_path(sampler, number)
    return private


def _follow_path(sampler: Any, number: int) -> None:
    all_paths = sampler._pathwise_forward

    def one_path(X: Tensor) -> Tensor:
        return all_paths(X.expand(*X.shape[:-2], sampler.batch_size, -1))[..., [number]]

    sampler._pathwise_forward = one_path
