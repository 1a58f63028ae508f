"""Fit a `HammingGP`."""

from dataclasses import replace

import numpy as np
import torch
from gpytorch.kernels import ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.module import Module

from botorch_ilp.blas import one_blas_thread
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.evidence import Evidence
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
            "Fit other models with `botorch.fit.fit_gpytorch_mll`."
        )
    model.train().eval()  # Drops cached predictions, and transforms the training inputs.
    has_scale = isinstance(model.covar_module, ScaleKernel)
    kernel = model.covar_module.base_kernel if has_scale else model.covar_module
    stationary = getattr(kernel, "base_kernel", kernel)
    has_noise = isinstance(model.likelihood, GaussianLikelihood)
    parameters = [
        (stationary, "raw_lengthscale"),
        (model.covar_module, "raw_outputscale"),
        (model.likelihood.noise_covar, "raw_noise"),
    ]

    X, targets = to_numpy(model.train_inputs[0]), to_numpy(model.train_targets)
    (term,) = read_kernel(kernel, np.arange(X.shape[1]), X.shape[1])
    current = stationary.lengthscale.item() if stationary.has_lengthscale else 1.0
    q = replace(term, profile=lambda q: q * current**2, scale=1.0).between(X, X)
    distinct, inverse = np.unique(q, return_inverse=True)
    evidence = Evidence(
        correlation=lambda length: term.profile(distinct / length**2)[inverse.reshape(q.shape)],
        targets=targets,
        noise_pattern=np.ones(len(X)) if has_noise else to_numpy(model.likelihood.noise),
        has_mean=has_scale,
    )
    values, mean = evidence.maximise(np.array([_bounds(*parameter) for parameter in parameters]))
    with torch.no_grad():
        for (module, name), value in zip(parameters, values, strict=True):
            if hasattr(module, name):
                getattr(module, name).fill_(value)
        if has_scale:
            model.mean_module.raw_constant.fill_(mean)
    return model


def _bounds(module: Module, name: str) -> Floats:
    """The range of a parameter that is learnt, and otherwise its value, or 1 if it is absent."""
    parameter = getattr(module, name, None)
    if parameter is None or not parameter.requires_grad:
        return np.full(2, 1.0 if parameter is None else parameter.item())
    constraint = getattr(module, f"{name}_constraint")
    return np.array([constraint.lower_bound.item(), constraint.upper_bound.item()])
