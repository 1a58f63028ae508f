"""Read how a model's input transform stretches the continuous columns.

The search measures steps, and decides whether two points are the same, relative to each column's
*unit*. Under an affine transform the unit is the column's width. Under a nonlinear one, such as
`Log10` or `Warp`, it varies along the column: it is the length over which the transform would cover
its whole range, at its local rate of change.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.scale import Scale
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.gp.encoding import Shape
from botorch_ilp.problem.tables.intervals import knots
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import to_numpy, unreadable_on_failure
from botorch_ilp.reading.observations import submodels
from botorch_ilp.reading.private_copy import copy_module
from botorch_ilp.reading.traces import identity_traces, trace_inputs

# Increasing values of one column, and the unit at each of them.
UnitCurve = tuple[Floats, Floats]

# The longest unit, in widths of its column. Where the transform is nearly flat, distant points look
# alike to the model, but they are still different experiments.
_MAX_UNIT_IN_WIDTHS = 30


def read_scale(model: Any, space: Space, plain: Scale) -> Scale:
    """The scale `plain`, with varying units for the columns that a known transform makes nonlinear.

    If several models in a list transform the same column, the first one counts.
    """
    curves: dict[int, UnitCurve] = {}
    if space.continuous:
        for submodel in submodels(model):
            try:
                with unreadable_on_failure("an input transform"):
                    transform = getattr(submodel, "input_transform", None)
                    curves = _unit_curves(transform, space) | curves
            except UnreadableError:
                continue
    return replace(plain, curves=curves)


def _unit_curves(transform: Any, space: Space) -> dict[int, UnitCurve]:
    """The curve of each continuous column that the transform maps smoothly but not affinely."""
    curves = {}
    traces = trace_inputs(transform, identity_traces(space.d))
    for input_index, trace in enumerate(traces):
        if trace.shape is not Shape.CURVED:
            continue
        column = trace.source[0]
        if not space.is_continuous[column]:
            continue

        # Move along this column, with all the others at their lower bounds.
        values = knots(*space.columns[column])
        points = np.tile(space.bounds[0], (len(values), 1))
        points[:, column] = values
        with torch.no_grad():
            float64_transform = copy_module(transform).eval().to("cpu", torch.float64)
            inputs = float64_transform(torch.from_numpy(points))
        # A batched transform gives several results, of which the first serves.
        transformed = to_numpy(inputs).reshape(-1, len(values), len(traces))[0, :, input_index]

        with np.errstate(all="ignore"):
            units = np.diff(values) / np.diff(transformed) * (transformed[-1] - transformed[0])
        if (units > 0).all():  # This also rules out NaN.
            midpoints = (values[1:] + values[:-1]) / 2
            curves[column] = midpoints, units.clip(max=_MAX_UNIT_IN_WIDTHS * np.ptp(values))
    return curves
