"""The loss of any exact GP. Its own `forward` gives the mean and the kernel matrix, by autograd."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.settings import lazily_evaluate_kernels
from linear_operator.operators import DenseLinearOperator

from botorch_ilp.fitting.hyperparameters import Hyperparameters
from botorch_ilp.fitting.likelihood import MarginalLikelihood, diagonal_of
from botorch_ilp.fitting.members import MemberView
from botorch_ilp.fitting.noise import read_noise
from botorch_ilp.fitting.objective import Member, Objective, PerObservation
from botorch_ilp.fitting.priors import Priors
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import to_numpy

# Beyond this many observations, GPyTorch may gain more from a covariance's structure than we save.
_MAX_STRUCTURED_SIZE = 300


@dataclass(frozen=True, eq=False)
class _LikelihoodTerm:
    """The sum over all the members of the model's batch, each with its noise in `noises`."""

    model: Any
    hyperparameters: Hyperparameters
    noises: dict[Member, PerObservation]

    def __call__(self, values: Floats, gradient: Floats) -> float:
        self.hyperparameters.write(values)
        targets = self.model.train_targets  # batch x n
        prior = _prior(self.model)
        mean = prior.mean.expand_as(targets)
        covariance = prior.covariance_matrix.expand(*targets.shape, -1)
        residuals = to_numpy(targets) - to_numpy(mean)

        loss = 0.0
        grad_mean = torch.empty(mean.shape, dtype=mean.dtype)
        grad_covariance = torch.empty(covariance.shape, dtype=covariance.dtype)
        for member, noise in self.noises.items():
            K = to_numpy(covariance[member].contiguous()).T  # In Fortran order.
            diagonal_of(K)[:] += noise.at(values)
            likelihood = MarginalLikelihood(K, residuals[member])
            grad_K = likelihood.grad_K()
            loss += likelihood.loss
            noise.vjp(grad_K.diagonal(), gradient)
            grad_mean[member] = torch.from_numpy(-likelihood.alpha)
            grad_covariance[member] = torch.from_numpy(grad_K.T)
        gradient += self.hyperparameters.vjp([mean, covariance], [grad_mean, grad_covariance])
        return loss


def autograd_objective(mll: Any, hyperparameters: Hyperparameters) -> Objective:
    """Raises `UnreadableError` where GPyTorch's own algebra is needed, or is faster."""
    model = mll.model
    batch_shape = tuple(model.train_targets.shape[:-1])
    n = model.train_targets.shape[-1]
    with torch.no_grad():
        prior = _prior(model)
        inputs = model.transform_inputs(model.train_inputs[0])
    if type(prior) is not MultivariateNormal:
        raise UnreadableError(f"a model whose prior is a {type(prior).__name__}")
    if any(model.added_loss_terms()):
        raise UnreadableError("an added loss term")
    operator = prior.lazy_covariance_matrix
    if n > _MAX_STRUCTURED_SIZE and not isinstance(operator, DenseLinearOperator):
        raise UnreadableError(f"a large covariance that is a {type(operator).__name__}")

    noises = {}
    for member in np.ndindex(batch_shape):
        view = MemberView(hyperparameters, batch_shape, member)
        noises[member] = read_noise(mll.likelihood, view, view.of_data(inputs, ndim=2))
    terms = Priors(model, hyperparameters).terms(member=())
    terms.append(_LikelihoodTerm(model, hyperparameters, noises))
    return Objective(terms, hyperparameters, member=(), n=n, wants_restarts=False)


def _prior(model: Any) -> Any:
    with lazily_evaluate_kernels(False):
        return model(*model.train_inputs)
