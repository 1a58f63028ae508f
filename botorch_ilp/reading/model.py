"""Read an exact GP, or a list or an ensemble of them, as a `Posterior` in float64.

The functions here take two private copies of the caller's model. `model` is in float64, and its
data and parameters are what is read. `native` is in the caller's dtype and has the caller's caches,
and serves to check that the caller's model predicts the same. `probe` is `1 x d`, one point of the
search space.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from botorch.models import ModelListGP, MultiTaskGP
from botorch.models.gpytorch import (
    BatchedMultiOutputGPyTorchModel,
    GPyTorchModel,
    MultiTaskGPyTorchModel,
)
from gpytorch.models import ExactGP

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.posterior import Posterior
from botorch_ilp.problem.gp.prior import Prior
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.caches import check_caches
from botorch_ilp.reading.encoder import InputEncoder
from botorch_ilp.reading.matching import keeps_methods, known_class, to_numpy
from botorch_ilp.reading.noise import read_noise
from botorch_ilp.reading.observations import ensemble_size, has_stale_inputs
from botorch_ilp.reading.priors import ENSEMBLES, OpaquePrior, read_prior
from botorch_ilp.reading.traces import has_overlapping_groups, trace_inputs
from botorch_ilp.reading.transforms import read_outcome_transform

# A model with more observations is not read, since reading factorises its dense kernel matrix.
MAX_OBSERVATIONS = 8192

# A model must take all of `_BOTORCH_METHODS` from one of these classes.
_BOTORCH_BASES = (GPyTorchModel, BatchedMultiOutputGPyTorchModel, MultiTaskGPyTorchModel)
# The methods by which BoTorch turns GPyTorch's prediction into a posterior.
_BOTORCH_METHODS = ("posterior", "transform_inputs", "_apply_noise")
# The methods by which `ExactGP` turns `forward` and the training data into a prediction.
_GPYTORCH_METHODS = (
    "__call__",
    "_get_train_prior_distribution",
    "_get_test_prior_mean_and_covariances",
)


def read_posterior(model: Any, native: Any, probe: Floats, is_latent: bool = False) -> Posterior:
    """The posterior of the model's outputs. Puts both copies of the model in eval mode.

    An ensemble gives one output for each of its members. If `is_latent`, the outcome transform is
    not undone, so that the posterior is that of the transformed outcomes.
    """
    ensemble_sizes = {ensemble_size(submodel) for submodel in _flattened(model)}
    if len(ensemble_sizes) > 1:
        raise UnreadableError("a ModelListGP whose members are not ensembles of one size")

    processes = []
    offsets = []
    scales = []
    for submodel, native_submodel in zip(_flattened(model), _flattened(native), strict=True):
        outputs = _read_outputs(submodel, native_submodel, probe)
        check_caches(native_submodel, outputs)
        if is_latent:
            offset, scale = np.zeros(1), np.ones(1)
        else:
            offset, scale = read_outcome_transform(submodel, outputs[0], probe)
        processes += outputs
        offsets += list(np.broadcast_to(offset, len(outputs)))
        scales += list(np.broadcast_to(scale, len(outputs)))
    return Posterior(processes, np.diag(scales), np.array(offsets))


def _flattened(model: Any) -> Iterator[Any]:
    """The models in a `ModelListGP`, however deeply they are nested, or else the model itself."""
    if not isinstance(model, ModelListGP):
        yield model
        return
    known_class(model, [ModelListGP], "model")
    for submodel in model.models:
        yield from _flattened(submodel)


def _read_outputs(model: Any, native: Any, probe: Floats) -> list[GaussianProcess]:
    """One process for each output of a model that is not a list."""
    _require_exact_gp(model)
    model.eval()
    native.eval()
    inputs, targets = _read_training_data(model, native)

    num_members = ensemble_size(model)
    if num_members:
        num_outputs = num_members
    elif isinstance(model, MultiTaskGP):
        num_outputs = 1  # One process covers all the tasks.
    else:
        num_outputs = model.num_outputs
    members_share_targets = num_members > 0 and len(targets) == 1
    if len(targets) != num_outputs and not members_share_targets:
        raise UnreadableError("a batched model")

    processes = []
    for output in range(num_outputs):
        # The remainders broadcast data that all the outputs share.
        output_inputs = inputs[output % len(inputs)]
        output_targets = targets[output % len(targets)]
        processes.append(_read_output(model, native, output, output_inputs, output_targets, probe))
    return processes


def _require_exact_gp(model: Any) -> None:
    """Raises `UnreadableError` unless the posterior is `forward`'s prior, given the data."""
    if getattr(model, "_is_ensemble", False):
        known_class(model, ENSEMBLES, "model")
        if len(model.batch_shape) != 1:
            raise UnreadableError("a batch of ensembles")
        return
    is_standard = (
        isinstance(model, ExactGP)
        and keeps_methods(model, ExactGP, _GPYTORCH_METHODS)
        and any(keeps_methods(model, base, _BOTORCH_METHODS) for base in _BOTORCH_BASES)
        and not (model._forward_hooks or model._forward_pre_hooks)
    )
    if not is_standard:
        raise UnreadableError(f"the model {type(model).__name__}")


def _read_training_data(model: Any, native: Any) -> tuple[Floats, Floats]:
    """The transformed inputs, `batch x n x d'`, and the targets, `batch x n`.

    The batch dimensions of each are flattened into one, and the two sizes may differ.
    """
    if not model.train_inputs or not model.train_inputs[0].numel():
        raise UnreadableError("a model without observations")
    is_cast = model.train_targets.dtype != native.train_targets.dtype
    if is_cast and has_stale_inputs(native):
        raise UnreadableError("a model that is not in float64, and whose raw inputs are stale")
    num_observations, num_inputs = model.train_inputs[0].shape[-2:]
    if num_observations > MAX_OBSERVATIONS:
        raise UnreadableError(f"a model with more than {MAX_OBSERVATIONS} observations")
    if model.train_targets.shape[-1] != num_observations:
        raise UnreadableError("a model with different numbers of inputs and targets")
    inputs = to_numpy(model.train_inputs[0]).reshape(-1, num_observations, num_inputs)
    targets = to_numpy(model.train_targets).reshape(-1, num_observations)
    return inputs, targets


def _read_output(
    model: Any, native: Any, output: int, inputs: Floats, targets: Floats, probe: Floats
) -> GaussianProcess:
    """The process of one output, given its `n x d'` transformed `inputs` and its `n` `targets`.

    An unknown kernel or input transform is no error. The process can then still be evaluated,
    through torch, but not bounded, and its `unsupported_reason` says why.
    """
    noise, noise_at = read_noise(model.likelihood, output, inputs)
    if not all(np.isfinite(array).all() for array in (inputs, targets, noise)):
        raise UnreadableError("a model whose data or parameters are not finite")
    encoder = InputEncoder(model, native, output, probe)

    prior: Prior = OpaquePrior(model, output)
    traces = encoder.traces_before_transform()
    unsupported_reason = None
    try:
        prior = read_prior(model, output)
        traces = trace_inputs(getattr(model, "input_transform", None), traces)
        if has_overlapping_groups(traces):
            unsupported_reason = "an input transform whose one-hot groups overlap"
    except UnreadableError as error:
        unsupported_reason = str(error)

    return GaussianProcess(
        prior=prior,
        encoding=encoder.as_encoding(traces, is_traced=unsupported_reason is None),
        inputs=inputs,
        targets=targets,
        noise=noise,
        noise_at=noise_at,
        unsupported_reason=unsupported_reason,
    )
