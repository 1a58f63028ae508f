"""The terms that a model's priors add to the loss: in closed form, or else by autograd."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from gpytorch import priors
from gpytorch.kernels import Kernel, ScaleKernel
from gpytorch.likelihoods.noise_models import HomoskedasticNoise
from gpytorch.means import ConstantMean
from scipy.special import gammaln

from botorch_ilp.fitting.hyperparameters import Hyperparameters
from botorch_ilp.fitting.objective import Member, Term
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.reading.matching import to_numpy

# Maps some values to their negative log densities, and the derivatives of those.
Density = Callable[[Floats], tuple[Floats, Floats]]

# A prior is on whatever its *closure* returns. Each of these returns one parameter's value.
_PARAMETER_OF_CLOSURE = {
    Kernel._lengthscale_param: "raw_lengthscale",
    ScaleKernel._outputscale_param: "raw_outputscale",
    HomoskedasticNoise._noise_param: "raw_noise",
    ConstantMean._constant_param: "raw_constant",
}


def _normal(loc: Floats, scale: Floats) -> Density:
    constant = np.log(scale * math.sqrt(2 * math.pi))

    def density(x: Floats) -> tuple[Floats, Floats]:
        z = (x - loc) / scale
        return z * z / 2 + constant, z / scale

    return density


def _log_normal(loc: Floats, scale: Floats) -> Density:
    normal = _normal(loc, scale)

    def density(x: Floats) -> tuple[Floats, Floats]:
        log_x = np.log(x)
        losses, derivatives = normal(log_x)
        return losses + log_x, (derivatives + 1) / x

    return density


def _gamma(concentration: Floats, rate: Floats) -> Density:
    constant = gammaln(concentration) - concentration * np.log(rate)
    exponent = concentration - 1
    return lambda x: (rate * x - exponent * np.log(x) + constant, rate - exponent / x)


# Each class of prior with its density, and the names of the attributes that the density takes.
_DENSITIES = {
    priors.NormalPrior: (_normal, ("loc", "scale")),
    priors.LogNormalPrior: (_log_normal, ("loc", "scale")),
    priors.GammaPrior: (_gamma, ("concentration", "rate")),
}


class Priors:
    """A model's priors. As in GPyTorch, one counts once for each path that leads to its module."""

    def __init__(self, model: Any, hyperparameters: Hyperparameters) -> None:
        self._hyperparameters = hyperparameters
        batch_shape = model.train_targets.shape[:-1]
        self._known: list[tuple[Any, Ints]] = []
        self._others: list[Callable[[], torch.Tensor]] = []
        for _, module, prior, closure, _ in model.named_priors():
            positions = _positions_under(prior, module, closure, hyperparameters)
            if positions is not None and positions.shape[: len(batch_shape)] == batch_shape:
                self._known.append((prior, positions))
            else:
                self._others.append(partial(_log_density, module, prior, closure, batch_shape))

    @property
    def needs_autograd(self) -> bool:
        return bool(self._others)

    def terms(self, member: Member) -> list[Term]:
        """If any prior needs autograd, `member` must be `()`, which stands for the whole batch."""
        terms = [_closed_form_term(prior, positions, member) for prior, positions in self._known]
        return [*terms, self._autograd_term] if self._others else terms

    def _autograd_term(self, values: Floats, gradient: Floats) -> float:
        self._hyperparameters.write(values)
        loss = -torch.stack([log_density() for log_density in self._others]).sum()
        gradient += self._hyperparameters.vjp([loss], [torch.ones_like(loss)])
        return loss.item()


def _positions_under(
    prior: Any, module: Any, closure: Any, hyperparameters: Hyperparameters
) -> Ints | None:
    """The positions of the parameter that this is a known density of, entry by entry, if any."""
    if type(prior) not in _DENSITIES or prior._transform is not None:
        return None
    name = _PARAMETER_OF_CLOSURE.get(getattr(closure, "__func__", None))
    raw = closure(module) if name is None else getattr(module, name)
    if not isinstance(raw, torch.nn.Parameter):
        return None
    positions = hyperparameters.positions(raw)
    if name is None and hyperparameters.is_enforced[positions].any():
        return None  # The prior is on the raw parameter, which is not the value.
    if np.broadcast_shapes(prior.batch_shape, positions.shape) != positions.shape:
        return None
    return positions


def _closed_form_term(prior: Any, all_positions: Ints, member: Member) -> Term:
    make_density, names = _DENSITIES[type(prior)]
    arguments = [np.full(all_positions.shape, to_numpy(getattr(prior, name))) for name in names]
    density = make_density(*(argument[member].ravel() for argument in arguments))
    positions = all_positions[member].ravel()

    def term(values: Floats, gradient: Floats) -> float:
        losses, derivatives = density(values[positions])
        gradient[positions] += derivatives
        return losses.sum()

    return term


def _log_density(module: Any, prior: Any, closure: Any, batch_shape: torch.Size) -> torch.Tensor:
    """As in `ExactMarginalLogLikelihood`, a prior that the members share counts for each one."""
    log_densities = prior.log_prob(closure(module))
    leading_shape = log_densities.shape[: len(batch_shape)]
    return log_densities.reshape(*leading_shape, -1).sum(dim=-1).expand(batch_shape).sum()
