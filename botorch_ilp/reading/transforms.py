"""Read input, outcome and posterior transforms."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models.transforms import input as inputs
from botorch.models.transforms.outcome import Standardize, StratifiedStandardize

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.gp.encoding import Shape, Source
from botorch_ilp.problem.gp.posterior import Posterior
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.autograd import autograd_vjp
from botorch_ilp.reading.matching import known_class, to_numpy

Trace = tuple[Source, Shape]

_STRAIGHT = (inputs.AffineInputTransform, inputs.InputStandardize, inputs.Normalize)
_CURVED = (inputs.Log10, inputs.Warp)
_REARRANGING = (
    inputs.ChainedInputTransform,
    inputs.FilterFeatures,
    inputs.NumericToCategoricalEncoding,
    inputs.OneHotToNumeric,
    inputs.Round,
)


def transform_function(model: Any, native: Any, output: int) -> Callable[[Floats], Floats]:
    """One output's input transform, for any transform that maps a point to a point.

    `native` is the same model in the caller's dtype, whose rounding must not change a category.
    """
    transform = getattr(model, "input_transform", None)
    if transform is None:
        return lambda X: X
    name, targets = type(transform).__name__, model.train_targets
    if transform.is_one_to_many:
        raise UnreadableError(f"the input transform {name}, which maps a point to many")

    def run(owner: Any, X: Floats) -> Floats:
        try:
            with torch.no_grad():
                image = owner.input_transform(torch.tensor(X).to(owner.train_targets))
            image = image.reshape(-1, len(X), model.train_inputs[0].shape[-1])
        except Exception as error:
            raise UnreadableError(f"the input transform {name}, which raises {error!r}") from None
        return to_numpy(image[output % len(image)])

    def apply(X: Floats) -> Floats:
        image = run(model, X)
        if not np.isfinite(image).all():
            raise UnreadableError(f"the input transform {name}, which is not finite on the space")
        is_cast = native.train_targets.dtype != targets.dtype
        if is_cast and not np.allclose(run(native, X), image, rtol=1e-3, atol=1e-3):
            raise UnreadableError(f"the input transform {name}, whose result depends on the dtype")
        return image

    return apply


def transform_pull_back(model: Any, output: int, X: Floats, slopes: Floats) -> Floats:
    """From a score's gradients in one output's transformed points, to those in the points."""
    if (transform := getattr(model, "input_transform", None)) is None:
        return slopes
    points = torch.tensor(X).to(model.train_targets).requires_grad_()
    with torch.enable_grad():
        image = transform(points).reshape(-1, *slopes.shape)
        return autograd_vjp([image[output % len(image)]], [slopes], points)[0]


def trace_inputs(transform: Any, traces: list[Trace]) -> list[Trace]:
    """The source and the shape of each output column, given those of each input column."""
    if transform is None:
        return traces
    kind = known_class(transform, {*_STRAIGHT, *_CURVED, *_REARRANGING}, "input transform")
    if kind in _STRAIGHT or not transform.transform_on_eval:
        return traces
    if kind in _CURVED:
        return _bent(traces, transform.indices, Shape.CURVED)
    if kind is inputs.ChainedInputTransform:
        for link in transform.values():
            traces = trace_inputs(link, traces)
        return traces
    if kind is inputs.FilterFeatures:
        return [traces[i] for i in transform.feature_indices.tolist()]
    features = transform.categorical_features
    if kind is inputs.Round:
        traced = _bent(traces, transform.integer_indices, Shape.STEPPED)
        for start, size in features.items():
            traced[start : start + size] = [_merged(traces[start : start + size])] * size
        return traced
    if not features:
        return traces
    placed = dict(zip(transform.new_numerical_idx, transform.numerical_idx, strict=True))
    found = {new: traces[old] for new, old in placed.items()}
    if kind is inputs.OneHotToNumeric:
        for new, bits in zip(transform.ordinal_idx, transform.onehot_idx, strict=True):
            found[new] = _merged([traces[i] for i in bits])
    else:
        for old, columns in zip(features, transform.encoded_idx, strict=True):
            found |= dict.fromkeys(columns, _merged([traces[old]]))
    return [found[i] for i in range(len(found))]


def _bent(traces: list[Trace], indices: Any, shape: Shape) -> list[Trace]:
    bent = list(traces)
    for i in torch.as_tensor(indices).tolist():
        bent[i] = bent[i][0], max(bent[i][1], shape)
    return bent


def _merged(traces: list[Trace]) -> Trace:
    return tuple(sorted({column for source, _ in traces for column in source})), Shape.UNKNOWN


def has_linear_outcomes(model: Any) -> bool:
    transform = getattr(model, "outcome_transform", None)
    return type(transform) in (type(None), Standardize, StratifiedStandardize)


def stratum_column(model: Any) -> int | None:
    """The input whose value decides how the outcome is standardised, if there is one."""
    return getattr(getattr(model, "outcome_transform", None), "_stratification_idx", None)


def read_outcome_transform(model: Any, gp: GaussianProcess, probe: Floats) -> tuple[Floats, Floats]:
    """Each output's shift and scale, in the stratum of `probe`."""
    transform = getattr(model, "outcome_transform", None)
    if transform is None:
        return np.zeros(1), np.ones(1)
    kind = known_class(transform, [Standardize, StratifiedStandardize], "outcome transform")
    shift, scale = transform.means, transform.stdvs
    if kind is StratifiedStandardize:
        X = torch.tensor(gp.encoding.apply(probe)).to(shift)
        shift, scale, _ = transform._get_per_input_means_stdvs(X, include_stdvs_sq=False)
    return to_numpy(shift).ravel(), to_numpy(scale).ravel()


def with_posterior_transform(posterior: Posterior, transform: Any) -> Posterior:
    if transform is None:
        return posterior
    known_class(transform, [ScalarizedPosteriorTransform], "posterior transform")
    return posterior.mixed(to_numpy(transform.weights)[None], np.full(1, float(transform.offset)))
