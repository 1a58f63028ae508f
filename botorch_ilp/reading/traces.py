"""Work out, from an input transform's structure, how each of its outputs depends on a point.

The solvers' bounds need to know this for every point, so evaluating the transform at some points
would not be enough.
"""

from typing import Any, NamedTuple

import torch
from botorch.models.transforms.input import (
    AffineInputTransform,
    ChainedInputTransform,
    FilterFeatures,
    InputStandardize,
    Log10,
    Normalize,
    NumericToCategoricalEncoding,
    OneHotToNumeric,
    Round,
    Warp,
)

from botorch_ilp.problem.gp.encoding import Shape, Source
from botorch_ilp.reading.matching import known_class

# Transforms that apply an affine function to each column.
_AFFINE = (AffineInputTransform, InputStandardize, Normalize)
# Transforms that apply a smooth, monotone function to some columns.
_MONOTONE = (Log10, Warp)
# All the transforms that can be traced.
_KNOWN = {
    *_AFFINE,
    *_MONOTONE,
    ChainedInputTransform,
    FilterFeatures,
    NumericToCategoricalEncoding,
    OneHotToNumeric,
    Round,
}


class Trace(NamedTuple):
    """How one transformed column depends on the untransformed point.

    Attributes:
        source: The point's columns that it depends on: none, one, or a group of one-hot bits.
        shape: What is known of it as a function of those. From the most to the least informative:
            affine (`STRAIGHT`), smooth and monotone (`CURVED`), monotone (`STEPPED`), `UNKNOWN`.
    """

    source: Source
    shape: Shape


def identity_traces(d: int) -> list[Trace]:
    """The traces of `d` columns that have not been transformed."""
    return [Trace((column,), Shape.STRAIGHT) for column in range(d)]


def trace_inputs(transform: Any, traces: list[Trace]) -> list[Trace]:
    """The trace of each column that comes out of `transform`, given those of the columns going in.

    Raises `UnreadableError` if the transform is not a known one.
    """
    if transform is None:
        return traces
    cls = known_class(transform, _KNOWN, "input transform")
    if cls in _AFFINE or not transform.transform_on_eval:
        return traces
    if cls in _MONOTONE:
        return _composed(traces, transform.indices, Shape.CURVED)
    if cls is ChainedInputTransform:
        for link in transform.values():
            traces = trace_inputs(link, traces)
        return traces
    if cls is FilterFeatures:
        return [traces[column] for column in transform.feature_indices.tolist()]
    if cls is Round:
        return _trace_round(transform, traces)
    if not transform.categorical_features:
        return traces
    if cls is OneHotToNumeric:
        return _trace_one_hot_to_numeric(transform, traces)
    return _trace_numeric_to_categorical(transform, traces)


def has_overlapping_groups(traces: list[Trace]) -> bool:
    """Whether some column belongs to two different groups of one-hot bits."""
    groups = {trace.source for trace in traces if len(trace.source) > 1}
    columns = [column for group in groups for column in group]
    return len(columns) != len(set(columns))


def _trace_round(transform: Any, traces: list[Trace]) -> list[Trace]:
    """`Round` rounds its integer columns, and sets the largest bit of each one-hot group."""
    result = _composed(traces, transform.integer_indices, Shape.STEPPED)
    for start, size in transform.categorical_features.items():
        group = slice(start, start + size)
        result[group] = [_merged(traces[group])] * size
    return result


def _trace_one_hot_to_numeric(transform: Any, traces: list[Trace]) -> list[Trace]:
    by_column = _numerical_traces(transform, traces)
    for new_column, bits in zip(transform.ordinal_idx, transform.onehot_idx, strict=True):
        by_column[new_column] = _merged([traces[bit] for bit in bits])
    return [by_column[column] for column in range(len(by_column))]


def _trace_numeric_to_categorical(transform: Any, traces: list[Trace]) -> list[Trace]:
    by_column = _numerical_traces(transform, traces)
    categoricals = zip(transform.categorical_features, transform.encoded_idx, strict=True)
    for old_column, new_columns in categoricals:
        for new_column in new_columns:
            by_column[new_column] = _merged([traces[old_column]])
    return [by_column[column] for column in range(len(by_column))]


def _numerical_traces(transform: Any, traces: list[Trace]) -> dict[int, Trace]:
    """The traces of the columns that a categorical transform only moves, by their new index."""
    moves = zip(transform.new_numerical_idx, transform.numerical_idx, strict=True)
    return {new_column: traces[old_column] for new_column, old_column in moves}


def _composed(traces: list[Trace], columns: Any, shape: Shape) -> list[Trace]:
    """The traces after a function of this `shape` has been applied to each of `columns`."""
    result = list(traces)
    for column in torch.as_tensor(columns).tolist():
        trace = result[column]
        result[column] = Trace(trace.source, max(trace.shape, shape))
    return result


def _merged(traces: list[Trace]) -> Trace:
    """The trace of an arbitrary function of these columns."""
    columns = {column for trace in traces for column in trace.source}
    return Trace(tuple(sorted(columns)), Shape.UNKNOWN)
