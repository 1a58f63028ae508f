"""Read an exact GP, in float64, as a `Posterior`."""

from collections.abc import Iterator
from functools import cache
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
from botorch_ilp.problem.gp.encoding import Encoding, Shape
from botorch_ilp.problem.gp.posterior import Posterior
from botorch_ilp.problem.gp.prior import Prior
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.caches import check_caches
from botorch_ilp.reading.matching import keeps_methods, known_class, to_numpy
from botorch_ilp.reading.noise import read_noise
from botorch_ilp.reading.observations import ensemble_size, has_stale_inputs
from botorch_ilp.reading.priors import ENSEMBLES, OpaquePrior, read_prior
from botorch_ilp.reading.transforms import (
    Trace,
    read_outcome_transform,
    stratum_column,
    trace_inputs,
    transform_function,
    transform_pull_back,
)

MAX_OBSERVATIONS = 8192

_BOTORCH_BASES = (GPyTorchModel, BatchedMultiOutputGPyTorchModel, MultiTaskGPyTorchModel)
_BOTORCH_METHODS = ("posterior", "transform_inputs", "_apply_noise")
_GPYTORCH_METHODS = (
    "__call__",
    "_get_train_prior_distribution",
    "_get_test_prior_mean_and_covariances",
)


def read_posterior(model: Any, native: Any, probe: Floats, is_latent: bool = False) -> Posterior:
    """The model's outputs at points like the one `probe`. Puts both copies in eval mode.

    `model` is in float64, and `native` is as the caller holds it, with its caches. If `is_latent`,
    the outcome transform is left out. An ensemble gives one output for each of its members.
    """
    processes, shifts, scales = [], [], []
    if len({ensemble_size(member) for member in _members(model)}) > 1:
        raise UnreadableError("a ModelListGP whose members are not ensembles of one size")
    for member, original in zip(_members(model), _members(native), strict=True):
        outputs = _read_outputs(member, original, probe)
        check_caches(original, outputs)
        shift, scale = (
            (0.0, 1.0) if is_latent else read_outcome_transform(member, outputs[0], probe)
        )
        processes += outputs
        shifts += list(np.broadcast_to(shift, len(outputs)))
        scales += list(np.broadcast_to(scale, len(outputs)))
    return Posterior(processes, np.diag(scales), np.array(shifts))


def _members(model: Any) -> Iterator[Any]:
    if not isinstance(model, ModelListGP):
        yield model
        return
    known_class(model, [ModelListGP], "model")
    for member in model.models:
        yield from _members(member)


def _read_outputs(model: Any, native: Any, probe: Floats) -> list[GaussianProcess]:
    _require_exact_gp(model)
    model.eval()
    native.eval()
    if not model.train_inputs or not model.train_inputs[0].numel():
        raise UnreadableError("a model without observations")
    if model.train_targets.dtype != native.train_targets.dtype and has_stale_inputs(native):
        raise UnreadableError("a model that is not in float64, and whose raw inputs are stale")
    count, d = model.train_inputs[0].shape[-2:]
    if count > MAX_OBSERVATIONS:
        raise UnreadableError(f"a model with more than {MAX_OBSERVATIONS} observations")
    if model.train_targets.shape[-1] != count:
        raise UnreadableError("a model with different numbers of inputs and targets")
    inputs = to_numpy(model.train_inputs[0]).reshape(-1, count, d)
    targets = to_numpy(model.train_targets).reshape(-1, count)
    outputs = ensemble_size(model) or (1 if isinstance(model, MultiTaskGP) else model.num_outputs)
    if len(targets) != outputs and not (ensemble_size(model) and len(targets) == 1):
        raise UnreadableError("a batched model")
    return [
        _read_output(model, native, i, inputs[i % len(inputs)], targets[i % len(targets)], probe)
        for i in range(outputs)
    ]


def _require_exact_gp(model: Any) -> None:
    """Its posterior must follow from its `forward` and its data, in the usual way."""
    if getattr(model, "_is_ensemble", False):
        known_class(model, ENSEMBLES, "model")
        if len(model.batch_shape) != 1:
            raise UnreadableError("a batch of ensembles")
        return
    is_usual = (
        isinstance(model, ExactGP)
        and keeps_methods(model, ExactGP, _GPYTORCH_METHODS)
        and any(keeps_methods(model, base, _BOTORCH_METHODS) for base in _BOTORCH_BASES)
        and not (model._forward_hooks or model._forward_pre_hooks)
    )
    if not is_usual:
        raise UnreadableError(f"the model {type(model).__name__}")


def _read_output(
    model: Any, native: Any, output: int, inputs: Floats, targets: Floats, probe: Floats
) -> GaussianProcess:
    width, stratum = probe.shape[1], stratum_column(model)
    noise, noise_at = read_noise(model.likelihood, output, inputs)
    if not all(np.isfinite(array).all() for array in (inputs, targets, noise)):
        raise UnreadableError("a model whose data or parameters are not finite")
    transform = transform_function(model, native, output)
    traces: list[Trace] = [((i,), Shape.STRAIGHT) for i in range(width)]
    task = _implied_task(model, width)
    if task is not None:
        traces.insert(model._task_feature, ((), Shape.STRAIGHT))

    def with_task(X: Floats) -> Floats:
        return X if task is None else np.insert(X, model._task_feature, task, axis=1)

    probed = None if stratum is None else transform(with_task(probe))[0, stratum]

    def encode(X: Floats) -> Floats:
        encoded = transform(with_task(X))
        if stratum is not None and (encoded[:, stratum] != probed).any():
            raise UnreadableError("StratifiedStandardize on points of several tasks")
        if encoded.shape[1] != inputs.shape[1]:
            raise UnreadableError(f"a model of {inputs.shape[1]} inputs on {width} columns")
        if isinstance(model, MultiTaskGP):
            tasks = set(np.unique(encoded[:, model._task_feature]).tolist())
            if not tasks <= model._expected_task_values:
                raise UnreadableError(f"the tasks {tasks}, which the model does not all know")
        return encoded

    prior: Prior = OpaquePrior(model, output)
    unsupported_reason = None
    try:
        prior = read_prior(model, output)
        traces = trace_inputs(getattr(model, "input_transform", None), traces)
        groups = [column for group in dict(traces) if len(group) > 1 for column in group]
        if len(groups) != len(set(groups)):
            unsupported_reason = "an input transform whose one-hot groups overlap"
    except UnreadableError as error:
        unsupported_reason = str(error)
    shapes = [shape for _, shape in traces]
    is_straight = unsupported_reason is None and max(shapes) is Shape.STRAIGHT

    def by_autograd(X: Floats, slopes: Floats) -> Floats:
        found = transform_pull_back(model, output, with_task(X), slopes)
        return found if task is None else np.delete(found, model._task_feature, axis=1)

    @cache
    def jacobian() -> Floats:
        return by_autograd(np.repeat(probe, len(shapes), axis=0), np.eye(len(shapes)))

    def vjp(X: Floats, slopes: Floats) -> Floats:
        return slopes @ jacobian() if is_straight else by_autograd(X, slopes)

    encoding = Encoding(encode, vjp, [source for source, _ in traces], shapes)
    return GaussianProcess(prior, encoding, inputs, targets, noise, noise_at, unsupported_reason)


def _implied_task(model: Any, width: int) -> int | None:
    """A multi-task model also takes points without the task, and then predicts its own."""
    if not isinstance(model, MultiTaskGP) or width == model.num_non_task_features + 1:
        return None
    if len(model._output_tasks) != 1:
        raise UnreadableError("a MultiTaskGP with several correlated outputs")
    return model._output_tasks[0]
