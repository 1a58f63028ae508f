"""Lay out the expansions of a model with several outputs. `compiled/outputs.py` describes them."""

from dataclasses import replace

import numpy as np

from botorch_ilp.problem.problem import Objective
from botorch_ilp.solvers.bnb.patches.compiled.outputs import MAX_OUTPUTS, OutputModel
from botorch_ilp.solvers.bnb.patches.compiled.process import Smooth
from botorch_ilp.solvers.bnb.patches.smooth import (
    is_one_smooth_process,
    lay_out_process,
    without_terms,
)


def lay_out_outputs(objective: Objective) -> list[OutputModel]:
    """One for each deviation, or none unless each is that of a smooth process of its own.

    Every linear quantity must belong to one of them, and no prior mean may have a trend. On a
    grid without intervals there are none either: chords alone took a tenth of the nodes there.
    """
    formula = objective.formula
    quantities = formula.quantities
    has_intervals = len(objective.expander.intervals.columns) > 0
    if len(quantities.variances) > MAX_OUTPUTS or not has_intervals:
        return []
    # N x G: whether each linear quantity depends on each process.
    depends = (quantities.means != 0) | quantities.loadings.any(axis=2)
    models = []
    num_owners = np.zeros(quantities.num_linear)
    for v, variance in enumerate(quantities.variances):
        rows = np.flatnonzero(depends[:, variance.scales != 0].any(axis=1))
        own = replace(
            quantities,
            offsets=quantities.offsets[rows],
            means=quantities.means[rows],
            loadings=quantities.loadings[rows],
            variances=[variance],
        )
        is_smooth = len(rows) > 0 and is_one_smooth_process(objective.expander, own)
        if not is_smooth or own.used[0].structure.trend.any():
            return []
        floored_below = float(formula.floored_below[v])
        smooth = lay_out_process(objective.expander, own, floored_below, uses_projection=False)
        models.append(OutputModel(smooth, np.append(rows, quantities.num_linear + v)))
        num_owners[rows] += 1
    return models if (num_owners == 1).all() else []


def joint_smooth(objective: Objective, outputs: list[OutputModel]) -> Smooth:
    """The kernel terms of all the outputs, without any data. It measures and splits patches."""
    empty = without_terms(len(objective.expander.intervals.columns))
    if not outputs:
        return empty
    smooths = [output.smooth for output in outputs]
    between = np.concatenate([smooth.between for smooth in smooths])
    return empty._replace(
        forms=np.concatenate([smooth.forms for smooth in smooths]),
        tables=np.empty((*between.shape[:2], 0)),
        curvatures=np.concatenate([smooth.curvatures for smooth in smooths]),
        between=between,
        num_linear=objective.formula.quantities.num_linear,
    )
