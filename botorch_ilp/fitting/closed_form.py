"""The loss of a model whose mean and kernel we read, with its gradient in closed form."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from botorch.models import MultiTaskGP, SingleTaskGP
from gpytorch.means import ConstantMean, MultitaskMean, ZeroMean

from botorch_ilp.fitting.hyperparameters import Hyperparameters
from botorch_ilp.fitting.kernels import Kernel
from botorch_ilp.fitting.likelihood import MarginalLikelihood, diagonal_of
from botorch_ilp.fitting.members import MemberView
from botorch_ilp.fitting.noise import read_noise
from botorch_ilp.fitting.objective import Member, Objective, PerObservation, Term
from botorch_ilp.fitting.pairs import pack, unpack
from botorch_ilp.fitting.priors import Priors
from botorch_ilp.fitting.read_kernel import read_kernel
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import keeps_methods, known_class
from botorch_ilp.reading.plain_forward import mean_and_kernel

# The methods of a BoTorch model that its prior goes through.
_FORWARD_METHODS = ("__call__", "forward", "transform_inputs", "_split_inputs")
# On bits, with just a lengthscale, a scale, a mean and the noise, no second start has been seen to
# find a better minimum.
_MAX_FREE_ON_BITS = 4


@dataclass(frozen=True, eq=False)
class _LikelihoodTerm:
    targets: Floats
    mean: PerObservation
    kernel: Kernel
    noise: PerObservation

    def __call__(self, values: Floats, gradient: Floats) -> float:
        packed, kernel_vjp = self.kernel(values)
        K = unpack(packed, len(self.targets))
        diagonal_of(K)[:] += self.noise.at(values)
        likelihood = MarginalLikelihood(K, self.targets - self.mean.at(values))
        grad_K = likelihood.grad_K()
        self.mean.vjp(-likelihood.alpha, gradient)
        self.noise.vjp(grad_K.diagonal(), gradient)
        kernel_vjp(pack(grad_K), gradient)
        return likelihood.loss


def closed_form_objectives(mll: Any, hyperparameters: Hyperparameters) -> list[Objective]:
    """One for each member of the model's batch, or else one for all of them together.

    Raises `UnreadableError` if any part of the model is unknown.
    """
    *batch_shape, n = mll.model.train_targets.shape
    likelihoods = _likelihood_terms(mll, hyperparameters)
    priors = Priors(mll.model, hyperparameters)
    is_shared = [list(raw.shape[: len(batch_shape)]) != batch_shape for raw in hyperparameters.free]
    if any(is_shared) or priors.needs_autograd:  # Autograd costs as much for one member as for all.
        terms = [*likelihoods.values(), *priors.terms(member=())]
        return [Objective(terms, hyperparameters, member=(), n=n, wants_restarts=False)]
    num_free = sum(raw.numel() for raw in hyperparameters.free) // len(likelihoods)
    (inputs,) = mll.model.train_inputs
    has_one_minimum = num_free <= _MAX_FREE_ON_BITS and bool(((inputs == 0) | (inputs == 1)).all())
    return [
        Objective(
            [likelihood, *priors.terms(member)],
            hyperparameters,
            member,
            n,
            wants_restarts=not has_one_minimum,
        )
        for member, likelihood in likelihoods.items()
    ]


def _likelihood_terms(mll: Any, hyperparameters: Hyperparameters) -> dict[Member, Term]:
    model = mll.model
    batch_shape = tuple(model.train_targets.shape[:-1])
    _refuse_unknown_parts(model)
    (inputs,) = model.train_inputs
    is_multi_task = keeps_methods(model, MultiTaskGP, _FORWARD_METHODS)
    if is_multi_task or keeps_methods(model, SingleTaskGP, _FORWARD_METHODS):
        mean_module, kernel_module = model.mean_module, model.covar_module
        inputs = model.transform_inputs(inputs.detach())
    else:
        mean_module, kernel_module = mean_and_kernel(model)
    # A multi-task model numbers its tasks for the mean and the kernel, but not for the noise.
    prior_inputs = torch.cat(model._split_inputs(inputs), dim=-1) if is_multi_task else inputs

    terms: dict[Member, Term] = {}
    for member in np.ndindex(batch_shape):
        view = MemberView(hyperparameters, batch_shape, member)
        X = view.of_data(prior_inputs, ndim=2)
        if is_multi_task and type(mean_module) is MultitaskMean:
            mean = _read_task_means(mean_module, view, tasks=X[:, model._task_feature])
        else:
            mean = _read_mean(mean_module, view, len(X))
        terms[member] = _LikelihoodTerm(
            targets=view.of_data(model.train_targets, ndim=1),
            mean=mean,
            kernel=read_kernel(kernel_module, view, X),
            noise=read_noise(mll.likelihood, view, view.of_data(inputs, ndim=2)),
        )
    return terms


def _refuse_unknown_parts(model: Any) -> None:
    transform = getattr(model, "input_transform", None)
    if transform is not None and any(raw.requires_grad for raw in transform.parameters()):
        raise UnreadableError("an input transform that is trained")
    if any(getattr(module, "_added_loss_terms", None) for module in model.modules()):
        raise UnreadableError("an added loss term")


def _read_mean(module: Any, view: MemberView, n: int) -> PerObservation:
    if known_class(module, (ConstantMean, ZeroMean), "mean") is ZeroMean:
        return PerObservation()
    return PerObservation(positions=np.full(n, view.position(module.raw_constant, ndim=0)))


def _read_task_means(module: Any, view: MemberView, tasks: Floats) -> PerObservation:
    for mean in module.base_means:
        known_class(mean, [ConstantMean], "mean")
    positions = np.array([view.position(mean.raw_constant, ndim=0) for mean in module.base_means])
    return PerObservation(positions=positions[tasks.astype(np.int64)])
