"""Read how a model's input transform bends the continuous columns."""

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
from botorch_ilp.reading.observations import members
from botorch_ilp.reading.private_copy import copy_module
from botorch_ilp.reading.transforms import trace_inputs

# No unit is longer than this many widths.
_FLATTEST = 30


def read_scale(model: Any, space: Space, plain: Scale) -> Scale:
    """A column stays straight unless a transform that we know curves it."""
    curves: dict[int, tuple[Floats, Floats]] = {}
    for member in members(model) if space.continuous else ():
        try:
            with unreadable_on_failure("an input transform"):
                curves = _curves(getattr(member, "input_transform", None), space) | curves
        except UnreadableError:
            continue
    return replace(plain, curves=curves)


def _curves(transform: Any, space: Space) -> dict[int, tuple[Floats, Floats]]:
    curves = {}
    traces = trace_inputs(transform, [((i,), Shape.STRAIGHT) for i in range(space.d)])
    for j, (source, shape) in enumerate(traces):
        if shape is not Shape.CURVED or not space.is_continuous[column := source[0]]:
            continue
        values = knots(*space.columns[column])
        points = np.tile(space.bounds[0], (len(values), 1))
        points[:, column] = values
        with torch.no_grad():
            image = copy_module(transform).eval().to("cpu", torch.float64)(torch.from_numpy(points))
        seen = to_numpy(image).reshape(-1, len(values), len(traces))[0, :, j]
        with np.errstate(all="ignore"):
            units = np.diff(values) / np.diff(seen) * (seen[-1] - seen[0])
        if not np.isnan(units).any() and (units > 0).all():
            # Where the model sees next to no change, the experiment still changes.
            curves[column] = (
                (values[1:] + values[:-1]) / 2,
                units.clip(max=_FLATTEST * np.ptp(values)),
            )
    return curves
