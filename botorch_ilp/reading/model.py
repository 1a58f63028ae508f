"""Read an exact GP, in float64, as a `Posterior`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from botorch.models import ModelListGP, SingleTaskGP
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, GaussianLikelihood
from gpytorch.likelihoods.noise_models import FixedGaussianNoise, HomoskedasticNoise
from gpytorch.means import ConstantMean, LinearMean, ZeroMean
from torch.nn import Parameter

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp import GaussianProcess, Posterior
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.kernels import read_kernel
from botorch_ilp.reading.matching import known_class, to_numpy
from botorch_ilp.reading.private_copy import copy_module
from botorch_ilp.reading.transforms import read_input_transform, read_outcome_transform

MAX_OBSERVATIONS = 8192


def read_posterior(model: Any, weights: Floats, offset: float) -> Posterior:
    """The posterior of `offset + weights @ outputs`. Puts `model` in eval mode."""
    outputs = list(_read_outputs(model))
    if len(outputs) != len(weights):
        raise UnreadableError(f"a model with {len(outputs)} outputs and {len(weights)} weights")
    pairs = list(zip(weights, outputs, strict=True))
    offset += sum(weight * shift for weight, (_, shift) in pairs)
    weighted = [replace(gp, scale=weight * gp.scale) for weight, (gp, _) in pairs]
    spread = math.hypot(*(gp.scale * _spread(gp.targets) for gp in weighted)) or 1.0
    return Posterior([gp for gp in weighted if gp.scale] or weighted[:1], float(offset), spread)


def _spread(targets: Floats) -> float:
    is_constant = np.ptp(targets) <= 1e-12 * np.abs(targets).max()
    return 1.0 if is_constant else float(targets.std(ddof=1))


def _read_outputs(model: Any) -> Iterator[tuple[GaussianProcess, float]]:
    """Each output, and the shift that its outcome transform adds."""
    if known_class(model, [SingleTaskGP, ModelListGP], "model") is ModelListGP:
        for member in model.models:
            yield from _read_outputs(member)
        return
    model.eval()
    if not model.train_inputs or not model.train_inputs[0].numel():
        raise UnreadableError("a model without observations")
    (count, d), outputs = model.train_inputs[0].shape[-2:], model.num_outputs
    if count > MAX_OBSERVATIONS:
        raise UnreadableError(f"a model with more than {MAX_OBSERVATIONS} observations")
    inputs = to_numpy(model.train_inputs[0]).reshape(-1, count, d)
    targets = to_numpy(model.train_targets).reshape(-1, count)
    if len(targets) != outputs:
        raise UnreadableError("a batched model")
    noise, (shifts, scales) = _read_noise(model.likelihood), read_outcome_transform(model)
    for i in range(outputs):
        trend, constant = _read_mean(model.mean_module, i, d)
        gp = GaussianProcess(
            kernel=tuple(read_kernel(_unbatched(model.covar_module, i), np.arange(d), d)),
            transform=read_input_transform(model, i),
            inputs=inputs[i % len(inputs)],
            targets=targets[i],
            noise=np.broadcast_to(noise[i % len(noise)], count),
            trend=trend,
            constant=constant,
            scale=float(scales[i]),
        )
        numbers = gp.inputs, gp.targets, gp.noise, *(term.weights for term in gp.kernel)
        if not all(np.isfinite(array).all() for array in numbers):
            raise UnreadableError("a model whose data or parameters are not finite")
        yield gp, float(shifts[i])


def _read_noise(likelihood: Any) -> Floats:
    known_class(likelihood, [GaussianLikelihood, FixedNoiseGaussianLikelihood], "likelihood")
    known_class(likelihood.noise_covar, [HomoskedasticNoise, FixedGaussianNoise], "noise model")
    noise = to_numpy(likelihood.noise)
    return noise.reshape(-1, noise.shape[-1])


def _read_mean(mean: Any, output: int, d: int) -> tuple[Floats, float]:
    kind = known_class(mean, [ConstantMean, LinearMean, ZeroMean], "mean")
    trend, constant = np.zeros((1, d)), np.zeros(1)
    if kind is ConstantMean:
        constant = to_numpy(mean.constant).ravel()
    if kind is LinearMean:
        trend = to_numpy(mean.weights).reshape(-1, d)
        constant = constant if mean.bias is None else to_numpy(mean.bias).ravel()
    return trend[output % len(trend)], float(constant[output % len(constant)])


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
