"""Expand a patch for a model of several outputs, each of which is a Gaussian process of its own.

Each output has a mean, loadings and a deviation, and is expanded as a lone one would be, to the
first order of `first_order.py`. It has a small box of its own for that, and its own ellipsoid of
remainders. A line is a sum of one part for each output. So the sum of their quadratics lies above
it, and that sum is maximised once. Where the outputs trade off, their slopes cancel in it.

The search's own `smooth`, `expanded` and `quadratic` are then *joint*. They have the kernel terms
of all the outputs, the list of directions, and the sum of the quadratics.

Compiling slows with every array that a function is passed. So the outputs are kept out of
`PatchWork`, and only two functions take all of them.
"""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.patches.compiled.bounds import expansion_cost, has_stale_expansion
from botorch_ilp.solvers.bnb.patches.compiled.enclosure import EnclosureWork, new_enclosure_work
from botorch_ilp.solvers.bnb.patches.compiled.expansion import (
    Expanded,
    expand,
    list_directions,
    matrix,
    new_expanded,
)
from botorch_ilp.solvers.bnb.patches.compiled.first_order import (
    add_deviation,
    add_linear_quantities,
    bound_by_first_order,
)
from botorch_ilp.solvers.bnb.patches.compiled.loadings import enclose_loadings
from botorch_ilp.solvers.bnb.patches.compiled.patch import Columns, Patch
from botorch_ilp.solvers.bnb.patches.compiled.process import Smooth
from botorch_ilp.solvers.bnb.patches.compiled.quadratic import (
    LAST_WEIGHT,
    MEAN_WEIGHT,
    OF_MEAN,
    OF_VARIANCE,
    Quadratic,
    new_quadratic,
)
from botorch_ilp.solvers.bnb.patches.compiled.remainders import (
    Remainders,
    bound_taylor_remainders,
    measure_radius,
    new_remainders,
)
from botorch_ilp.solvers.bnb.patches.compiled.tangents import guess_tangents
from botorch_ilp.solvers.bnb.patches.compiled.work import Findings, PatchModel, PatchWork
from botorch_ilp.solvers.bnb.shared.compiled.box import tighten_quantity
from botorch_ilp.solvers.bnb.shared.compiled.model import Features
from botorch_ilp.solvers.bnb.shared.compiled.node import HIGH, LOW, REMAINDER, SLOPE, SLOTS
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import add_multiple, fill

# The cost of tightening an output's ranges, in multiplications for each quantity and direction.
_TIGHTENING_COST = 100
# The tuple of outputs is always this long, so that one compiled search serves any number up to it.
MAX_OUTPUTS = 3


class OutputModel(NamedTuple):
    smooth: Smooth
    indices: Ints  # where its mean, its loadings and its deviation are among all the quantities


class Output(NamedTuple):
    smooth: Smooth
    indices: Ints
    prior_mean: float
    least_sigma: float  # BoTorch's floor under its deviation
    floor: Floats  # 1: that, or 0 if the patch stays clear of it
    no_pairs: Floats  # 0 x 0, since it is expanded to the first order
    box: Floats  # `SLOTS` for each of its own quantities
    expanded: Expanded
    remainders: Remainders
    quadratic: Quadratic


class Outputs(NamedTuple):
    """One thread's arrays, for a function that needs all the ranges of its box to be short."""

    num_expanded: int  # It is zero if they cannot be expanded.
    each: tuple[Output, ...]  # `MAX_OUTPUTS`, of which the first `num_expanded` are used
    enclosure: EnclosureWork  # for patches that are too large to expand


def new_outputs(
    models: list[OutputModel], padding: Smooth, features: Features, num_columns: int
) -> Outputs:
    """The tuple is filled up with outputs that have the arrays of `padding`."""
    unused = OutputModel(padding, np.array([0, len(features.constants) - 1]))
    padded = models + [unused] * (MAX_OUTPUTS - len(models))
    return Outputs(
        num_expanded=len(models),
        each=tuple(_new_output(model, features, num_columns) for model in padded),
        enclosure=new_enclosure_work(features),
    )


def _new_output(model: OutputModel, features: Features, d: int) -> Output:
    smooth, indices = model
    expanded = new_expanded(smooth)
    return Output(
        smooth=smooth,
        indices=indices,
        prior_mean=float(features.constants[indices[0]]),
        least_sigma=float(features.least_sigmas[indices[-1] - len(features.constants)]),
        floor=np.zeros(1),
        no_pairs=np.zeros((0, 0)),
        box=np.zeros(SLOTS * len(indices)),
        expanded=expanded,
        remainders=new_remainders(smooth, expanded, d),
        quadratic=new_quadratic(len(smooth.vertices) + smooth.tables.shape[1], d),
    )


@compiled
def tighten_outputs(
    model: PatchModel, outputs: Outputs, patch: Patch, work: PatchWork, findings: Findings
) -> bool:
    """Expand each output if need be, and tighten all its ranges. False if one becomes empty."""
    columns = model.columns
    is_stale = has_stale_expansion(columns, patch, work.expanded)
    if is_stale:
        work.expanded.num_directions[0] = list_directions(
            model.smooth, columns, patch, work.expanded
        )
    n = work.expanded.num_directions[0]
    has_points = True
    for m in range(outputs.num_expanded):  # All are expanded, so that they share one centre.
        output = outputs.each[m]
        if is_stale:
            expand(output.smooth, columns, patch, work.middles, output.expanded)
            findings.cost[0] += expansion_cost(output.smooth, n)
        findings.cost[0] += _TIGHTENING_COST * (n + len(output.indices))
        has_points &= tighten_output(output, columns, patch, work.middles, work.top_gains)
    return has_points


@compiled
def tighten_output(
    output: Output, columns: Columns, patch: Patch, middles: Floats, top_gains: Floats
) -> bool:
    """Enclose its loadings anew, and tighten both ends of its mean and of its deviation."""
    smooth = output.smooth
    expanded = output.expanded
    remainders = output.remainders
    quadratic = output.quadratic
    box = output.box
    own = Patch(patch.head, box, patch.centre, patch.low, patch.high, patch.pinned, patch.allowed)
    measure_radius(smooth, columns, own, middles, remainders)
    bound_taylor_remainders(smooth, expanded, remainders)
    guess_tangents(own, expanded, remainders, quadratic)

    enclose_loadings(smooth, own, expanded, remainders, output.no_pairs, top_gains)
    for j in range(1, smooth.num_linear):
        for slot in LOW, HIGH, REMAINDER:
            patch.box[SLOTS * output.indices[j] + slot] = box[SLOTS * j + slot]

    output.floor[0] = output.least_sigma
    deviation = smooth.num_linear
    for j in 0, deviation:
        for sign in -1.0, 1.0:
            for k in range(len(output.indices)):
                box[SLOTS * k + SLOPE] = sign if k == j else 0.0
            fill(quadratic.slopes, 0.0)
            constant = box[MEAN_WEIGHT] * output.prior_mean
            bound = bound_by_first_order(
                smooth,
                output.floor[0],
                own,
                middles,
                expanded,
                remainders,
                quadratic,
                constant,
                np.inf,
            )
            if not tighten_quantity(patch.box, output.indices[j], sign, bound):
                return False
            if j == deviation and sign < 0 and -bound > smooth.floored_below:
                output.floor[0] = 0.0
    return True


@compiled
def add_up_outputs(outputs: Outputs, box: Floats, expanded: Expanded, joint: Quadratic) -> float:
    """Make `joint` a quadratic above the box's line, and return its height.

    Its pairs go into the `mean_pairs` of the joint `expanded`. The outputs must be tightened first.
    """
    n = expanded.num_directions[0]
    fill(joint.slopes, 0.0)
    fill(joint.curvatures, 0.0)
    fill(expanded.mean_pairs[: n * n], 0.0)
    joint.pair_weights[OF_MEAN] = 1.0
    joint.pair_weights[OF_VARIANCE] = 0.0
    height = 0.0
    for m in range(outputs.num_expanded):
        height += add_output(outputs.each[m], box, joint, matrix(expanded.mean_pairs, n, n))
    return height


@compiled
def add_output(output: Output, whole_box: Floats, joint: Quadratic, joint_pairs: Floats) -> float:
    """Add a quadratic above its part of the line to the joint one, and return its height."""
    box = output.box
    for j, index in enumerate(output.indices):
        box[SLOTS * j + SLOPE] = whole_box[SLOTS * index + SLOPE]

    expanded = output.expanded
    remainders = output.remainders
    quadratic = output.quadratic
    fill(quadratic.slopes, 0.0)
    height = box[MEAN_WEIGHT] * output.prior_mean
    height += add_linear_quantities(output.smooth, box, expanded, remainders, quadratic)
    if box[LAST_WEIGHT]:
        height += add_deviation(box[LAST_WEIGHT], output.floor[0], expanded, remainders, quadratic)

    n = expanded.num_directions[0]
    mean_pairs = matrix(expanded.mean_pairs, n, n)
    covariance = matrix(expanded.covariance, 1 + n, 1 + n)
    add_multiple(joint.slopes, 1.0, quadratic.slopes[:n])
    add_multiple(joint.curvatures, 1.0, quadratic.curvatures[:n])
    for a in range(n):
        add_multiple(joint_pairs[a], quadratic.pair_weights[OF_MEAN], mean_pairs[a])
        add_multiple(joint_pairs[a], quadratic.pair_weights[OF_VARIANCE], covariance[1 + a, 1:])
    return height
