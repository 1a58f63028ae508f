"""Fit a `HammingGP` by a global search of its marginal likelihood."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from gpytorch.kernels import Kernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.module import Module

from botorch_ilp.blas import one_blas_thread
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.fitting.global_search import GlobalSearch
from botorch_ilp.loop.hamming_gp import HammingGP
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.reading.kernels import read_kernel
from botorch_ilp.reading.matching import to_numpy


@one_blas_thread()
def fit_hamming_gp(model: HammingGP) -> HammingGP:
    """Give a `HammingGP` the best marginal likelihood over the whole range of its parameters.

    Returns the same model, in eval mode. No random numbers are drawn.
    """
    if not isinstance(model, HammingGP):
        raise InvalidArgumentError(
            f"`model` must be a HammingGP, got {type(model).__name__}. "
            "Fit other models with `botorch_ilp.fit.fit_gpytorch_mll`."
        )
    model.train().eval()  # Drops cached predictions, and transforms the training inputs.
    # A `HammingGP` learns its output scale and its constant mean together, or neither.
    has_scale = isinstance(model.covar_module, ScaleKernel)
    kernel = model.covar_module.base_kernel if has_scale else model.covar_module
    # With categorical columns, the kernel that holds the lengthscale is wrapped once more.
    inner_kernel = getattr(kernel, "base_kernel", kernel)
    # A `HammingGP`'s constraints have no transform, so each raw parameter is the value itself.
    parameters = [
        (inner_kernel, "raw_lengthscale"),
        (model.covar_module, "raw_outputscale"),
        (model.likelihood.noise_covar, "raw_noise"),
    ]

    X = to_numpy(model.train_inputs[0])
    lengthscale = inner_kernel.lengthscale.item() if inner_kernel.has_lengthscale else 1.0
    is_homoskedastic = isinstance(model.likelihood, GaussianLikelihood)
    search = GlobalSearch(
        correlation=_correlation_function(kernel, lengthscale, X),
        targets=to_numpy(model.train_targets),
        noise_pattern=np.ones(len(X)) if is_homoskedastic else to_numpy(model.likelihood.noise),
        has_mean=has_scale,
    )
    bounds = np.array([_bounds(module, name) for module, name in parameters])
    values, mean = search.maximise(bounds)

    with torch.no_grad():
        for (module, name), value in zip(parameters, values, strict=True):
            if hasattr(module, name):
                getattr(module, name).fill_(value)
        if has_scale:
            model.mean_module.raw_constant.fill_(mean)
    return model


def _correlation_function(
    kernel: Kernel, current_lengthscale: float, X: Floats
) -> Callable[[float], Floats]:
    """Return the function from a lengthscale to the `n x n` kernel matrix of the `n x d` points.

    The kernel is read as `profile(q)`, where `q` is a squared distance over the squared
    lengthscale. On a grid few distances are distinct, so the profile is evaluated at those only.
    """
    d = X.shape[1]
    (term,) = read_kernel(kernel, np.arange(d), d)
    # With this profile, the term returns the squared distances themselves.
    distance_term = replace(term, profile=lambda q: q * current_lengthscale**2, scale=1.0)
    squared_distances = distance_term.between(X, X)
    distinct, inverse = np.unique(squared_distances, return_inverse=True)
    positions = inverse.reshape(squared_distances.shape)

    def correlation(lengthscale: float) -> Floats:
        return term.profile(distinct / lengthscale**2)[positions]

    return correlation


def _bounds(module: Module, name: str) -> Floats:
    """Return a parameter's lower and upper bound. One that is absent is fixed at 1."""
    parameter = getattr(module, name, None)
    if parameter is None:
        return np.ones(2)
    if not parameter.requires_grad:
        return np.full(2, parameter.item())
    constraint = getattr(module, f"{name}_constraint")
    return np.array([constraint.lower_bound.item(), constraint.upper_bound.item()])
