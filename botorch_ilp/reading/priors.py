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
# What is named as unsupported if a model's `forward` raises an error.
_FAILURE = "a model's prior in float64"


@dataclass(frozen=True, eq=False)
class OpaquePrior:
    """One output of a model's own `forward`. It can be evaluated, but not bounded."""

    model: Any
    output: int

    def beside(self, centres: Floats) -> Callable[[Floats], PriorValues]:
        def at(X: Floats) -> PriorValues:
            points = torch.from_numpy(np.vstack([X, centres])).to(self.model.train_targets)

            def vjp(*grads: Floats) -> Floats:
                with torch.enable_grad():
                    parts = self._forward(points.requires_grad_(), len(X))
                return autograd_vjp(parts, grads, points)[0][: len(X)]

            with torch.no_grad():
                mean, variance, cross = map(to_numpy, self._forward(points, len(X)))
            return PriorValues(mean, variance, cross, vjp)

        return at

    def within(self, sets: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        points = torch.tensor(sets).to(self.model.train_targets)

        def vjp(grad_covariance: Floats) -> Floats:
            with torch.enable_grad():
                covariance = self._set_covariances(points.requires_grad_())
            return autograd_vjp([covariance], [grad_covariance], points)[0]

        with torch.no_grad():
            return to_numpy(self._set_covariances(points)), vjp

    @property
    def _output_shape(self) -> torch.Size:
        """The model's batch of outputs or of members. It is empty for a single process."""
        model = self.model
        return model.batch_shape if ensemble_size(model) else model.train_targets.shape[:-1]

    def _forward(self, points: Tensor, count: int) -> list[Tensor]:
        """The first `count` points' means, variances and covariances with the others."""
        outputs = self._output_shape
        with quietly(), unreadable_on_failure(_FAILURE):
            joint = self.model.forward(points.expand(*outputs, -1, -1))
            # Each point is a set of its own: some kernels find a diagonal from the whole matrix.
            covariance = self._lazy_covariances(points[:count, None])
            # A kernel's own diagonal may differ from its matrix's. Take the one that GPyTorch does.
            if self.model.train_targets.shape[-1] < max_eager_kernel_size.value():
                covariance = covariance.to_dense()
            variance = covariance.diagonal(dim1=-2, dim2=-1)[..., 0]
            cross = joint.lazy_covariance_matrix[..., :count, count:].to_dense()
            parts = joint.mean[..., :count], variance.movedim(0, -1), cross
        return [part[self.output] if outputs else part for part in parts]

    def _set_covariances(self, sets: Tensor) -> Tensor:
        """`n x q x q`, for this output."""
        with quietly(), unreadable_on_failure(_FAILURE):
            covariances = self._lazy_covariances(sets).to_dense()
        return covariances[:, self.output] if self._output_shape else covariances

    def _lazy_covariances(self, sets: Tensor) -> Any:
        """`n x outputs x q x q`, for `n x q x d` sets."""
        outputs = self._output_shape
        n, q, d = sets.shape
        batches = sets.view(n, *[1] * len(outputs), q, d).expand(n, *outputs, q, d)
        return self.model.forward(batches).lazy_covariance_matrix


def read_prior(model: Any, output: int) -> KernelPrior:
    """One output's prior, term by term. Raises `UnreadableError` at a part that is not known."""
    kind, mean, kernel = _prior_modules(model)
    d = model.train_inputs[0].shape[-1]
    terms = read_kernel(_unbatched(kernel, output), np.arange(d), d)
    if not all(np.isfinite(term.weights).all() for term in terms):
        raise UnreadableError("a model whose data or parameters are not finite")
    if kind in ENSEMBLES and any(term.fidelities for term in terms):
        # Its members' anchors would escape the check in `problem/tables/definiteness.py`.
        raise UnreadableError("an ensemble with a fidelity kernel")
    if kind is not MultiTaskGP:
        return KernelPrior(terms, *_read_mean(mean, output, d))
    prior = KernelPrior(terms, np.zeros(d), _task_constants(model), model._task_feature)
    if model._task_mapper is None:
        return prior
    # The kernel and the mean see the tasks renumbered from zero.
    ranks = np.nan_to_num(to_numpy(model._task_mapper)).astype(np.intp)
    if any(term.weights[:, prior.task_column].any() for term in terms):
        raise UnreadableError("a MultiTaskGP whose data kernel reads the task")
    renumbered = []
    for term in terms:
        if term.tasks and term.tasks.column == prior.task_column:
            matrix = term.tasks.matrix[np.ix_(ranks, ranks)]
            term = replace(term, tasks=TaskFactor(term.tasks.column, matrix))
        renumbered.append(term)
    return replace(prior, terms=renumbered, constants=prior.constants[ranks])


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
    """The constant mean of each of a `MultiTaskGP`'s tasks."""
    mean = model.mean_module
    kind = known_class(mean, [ConstantMean, MultitaskMean, ZeroMean], "mean")
    means = mean.base_means if kind is MultitaskMean else [mean] * model.num_tasks
    for part in means:
        known_class(part, [ConstantMean, ZeroMean], "mean")
    return np.concatenate([_read_mean(part, 0, 1)[1] for part in means])


def _read_mean(mean: Any, output: int, d: int) -> tuple[Floats, Floats]:
    """One output's `d` slopes, and its constant as an array of one."""
    kind = known_class(mean, [ConstantMean, LinearMean, ZeroMean], "mean")
    trend = np.zeros((1, d))
    constant = np.zeros(1)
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
