"""Read a GP's prior: by its structure where that is known, and otherwise by calling it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from botorch.models import MultiTaskGP, SingleTaskGP
from botorch.models.fully_bayesian import FullyBayesianSingleTaskGP, SaasFullyBayesianSingleTaskGP
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from gpytorch.kernels import Kernel
from gpytorch.means import ConstantMean, LinearMean, MultitaskMean, ZeroMean
from gpytorch.models import ExactGP
from gpytorch.settings import max_eager_kernel_size
from torch import Tensor
from torch.nn import Parameter

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.kernel import TaskFactor
from botorch_ilp.problem.gp.prior import KernelPrior, PriorValues
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.autograd import autograd_vjp
from botorch_ilp.reading.kernels import read_kernel
from botorch_ilp.reading.matching import known_class, to_numpy, unreadable_on_failure
from botorch_ilp.reading.observations import ensemble_size
from botorch_ilp.reading.plain_forward import mean_and_kernel
from botorch_ilp.reading.private_copy import copy_module, quietly

ENSEMBLES = (EnsembleMapSaasSingleTaskGP, FullyBayesianSingleTaskGP, SaasFullyBayesianSingleTaskGP)


@dataclass(frozen=True, eq=False)
class OpaquePrior:
    """One output of a model's own `forward`. It serves listed points, and cannot be bounded."""

    model: Any
    output: int

    def beside(self, centres: Floats) -> Callable[[Floats], PriorValues]:
        def at(X: Floats) -> PriorValues:
            points = torch.from_numpy(np.vstack([X, centres])).to(self.model.train_targets)

            def vjp(*slopes: Floats) -> Floats:
                with torch.enable_grad():
                    parts = self._forward(points.requires_grad_(), len(X))
                return autograd_vjp(parts, slopes, points)[0][: len(X)]

            with torch.no_grad():
                mean, variance, cross = map(to_numpy, self._forward(points, len(X)))
            return PriorValues(mean, variance, cross, vjp)

        return at

    def _forward(self, points: Tensor, count: int) -> list[Tensor]:
        """The first `count` points' means, variances and covariances with the others."""
        model = self.model
        outputs = model.batch_shape if ensemble_size(model) else model.train_targets.shape[:-1]
        # Each point is a batch of its own: some kernels find a diagonal from the whole matrix.
        singles = points[:count].view(count, *[1] * len(outputs), 1, -1)
        with quietly(), unreadable_on_failure("a model's prior in float64"):
            joint = model.forward(points.expand(*outputs, -1, -1))
            alone = model.forward(singles.expand(-1, *outputs, -1, -1))
            covariance = alone.lazy_covariance_matrix
            # A kernel's own diagonal may differ from its matrix's. Take the one that GPyTorch does.
            if model.train_targets.shape[-1] < max_eager_kernel_size.value():
                covariance = covariance.to_dense()
            variance = covariance.diagonal(dim1=-2, dim2=-1)[..., 0]
            cross = joint.lazy_covariance_matrix[..., :count, count:].to_dense()
            parts = joint.mean[..., :count], variance.movedim(0, -1), cross
        return [part[self.output] if outputs else part for part in parts]


def read_prior(model: Any, output: int) -> KernelPrior:
    kind, mean, kernel = _prior_modules(model)
    d = model.train_inputs[0].shape[-1]
    terms = read_kernel(_unbatched(kernel, output), np.arange(d), d)
    if not all(np.isfinite(term.weights).all() for term in terms):
        raise UnreadableError("a model whose data or parameters are not finite")
    if kind is not MultiTaskGP:
        return KernelPrior(terms, *_read_mean(mean, output, d))
    prior = KernelPrior(terms, np.zeros(d), _task_constants(model), model._task_feature)
    if model._task_mapper is None:
        return prior
    # The kernel and the mean see the tasks renumbered from zero.
    ranks = np.nan_to_num(to_numpy(model._task_mapper)).astype(np.intp)
    if any(term.weights[:, prior.task_column].any() for term in terms):
        raise UnreadableError("a MultiTaskGP whose data kernel reads the task")
    terms = [
        replace(term, tasks=TaskFactor(tasks.column, tasks.matrix[np.ix_(ranks, ranks)]))
        if (tasks := term.tasks) and tasks.column == prior.task_column
        else term
        for term in terms
    ]
    return replace(prior, terms=terms, constants=prior.constants[ranks])


def _prior_modules(model: Any) -> tuple[type, Any, Kernel]:
    """The class that the model behaves as, its mean module and its kernel."""
    try:
        kind = known_class(model, [SingleTaskGP, MultiTaskGP, *ENSEMBLES], "model")
    except UnreadableError:
        if isinstance(model, MultiTaskGP):
            raise
        return ExactGP, *mean_and_kernel(model)
    return kind, model.mean_module, model.covar_module


def _task_constants(model: Any) -> Floats:
    mean = model.mean_module
    is_shared = (
        known_class(mean, [ConstantMean, MultitaskMean, ZeroMean], "mean") is not MultitaskMean
    )
    means = [mean] * model.num_tasks if is_shared else mean.base_means
    for part in means:
        known_class(part, [ConstantMean, ZeroMean], "mean")
    return np.concatenate([_read_mean(part, 0, 1)[1] for part in means])


def _read_mean(mean: Any, output: int, d: int) -> tuple[Floats, Floats]:
    kind = known_class(mean, [ConstantMean, LinearMean, ZeroMean], "mean")
    trend, constant = np.zeros((1, d)), np.zeros(1)
    if kind is ConstantMean:
        constant = to_numpy(mean.constant).ravel()
    if kind is LinearMean:
        trend = to_numpy(mean.weights).reshape(-1, d)
        constant = constant if mean.bias is None else to_numpy(mean.bias).ravel()
    return trend[output % len(trend)], constant[[output % len(constant)]]


def _unbatched(kernel: Kernel, output: int) -> Kernel:
    """One output's kernel. GPyTorch's own indexing would index `active_dims` too."""
    if not kernel.batch_shape:
        return kernel
    kernel = copy_module(kernel)
    batches = [(part, part.batch_shape) for part in kernel.modules() if isinstance(part, Kernel)]
    for part, batch in batches:
        for name, value in list(part.named_parameters(recurse=False)):
            if value.shape[: len(batch)] == batch:
                rows = value.detach().reshape(batch.numel(), *value.shape[len(batch) :])
                part._parameters[name] = Parameter(rows[output % len(rows)], requires_grad=False)
        part._batch_shape = batch[:0]
    return kernel
