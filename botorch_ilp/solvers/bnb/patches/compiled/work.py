"""What the search over patches reads, what it works in, and what it reports.

There are `d` columns, of which `I` are searched by intervals, and `L` levels. Compiled code cannot
allocate, so every array is made here, and a number that it changes is an array of length 1.
"""

from typing import Any, NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.rules import Rules
from botorch_ilp.solvers.bnb.patches.compiled.chords import ChordWork, new_chord_work
from botorch_ilp.solvers.bnb.patches.compiled.continuity import Continuity
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded, new_expanded
from botorch_ilp.solvers.bnb.patches.compiled.patch import Columns
from botorch_ilp.solvers.bnb.patches.compiled.process import Smooth
from botorch_ilp.solvers.bnb.patches.compiled.projection import new_projection
from botorch_ilp.solvers.bnb.patches.compiled.quadratic import Quadratic, new_quadratic
from botorch_ilp.solvers.bnb.patches.compiled.remainders import Remainders, new_remainders
from botorch_ilp.solvers.bnb.patches.compiled.second_order import SecondOrder, new_second_order
from botorch_ilp.solvers.bnb.shared.compiled.model import Features


class PatchModel(NamedTuple):
    """The problem. No search changes it, so threads share it."""

    features: Features  # the quantities as functions of distances, for chords
    columns: Columns  # those distances as sums over the columns
    smooth: Smooth  # the Gaussian process, for expansions
    rules: Rules  # the constraints
    continuity: Continuity  # for lower bounds on the deviations


class Findings(NamedTuple):
    """What one call of the search reports. A point that is infinite has not been found."""

    point: Floats  # d: a feasible point that may beat the target
    point_score: Floats  # 1: an upper bound on its score
    near_miss: Floats  # d: the deepest centre that may beat the target, but violates a constraint
    near_miss_depth: Ints  # 1: the size of the stack when that centre was tried
    residual: Floats  # 1: the highest bound on the score among patches too narrow to split
    cost: Floats  # 1: about the number of multiplications spent


class PatchWork(NamedTuple):
    """One thread's arrays. What belongs to a centre is kept for as long as patches share it."""

    chords: ChordWork
    expanded: Expanded
    remainders: Remainders
    projection: Any  # A `Projection` if `smooth.is_damped`. Otherwise it is `None`, and never read.
    second: SecondOrder
    quadratic: Quadratic
    values: Floats  # 3 x d: the patch's lowest, central and highest values
    middles: Floats  # I: the coordinates of its centre
    last_centre: Floats  # d + I: the levels and the coordinates of the centre that was last tried
    tangents_shell: Floats  # 2: the range of changes for which the tangents were last guessed
    floor: Floats  # 1: BoTorch's floor under the deviation, or 0 if the patch stays clear of it
    ends: Ints  # two for each quantity: the ends of the box that are to be tightened
    top_gains: Floats  # d: working space for `max_over_levels`
    scores: Floats  # I + L: the branching scores
    # 1: for a model of several outputs, the height of the sum of their quadratics. Otherwise it is
    # `None`. See `outputs.py`.
    joint_height: Any


def new_findings(d: int) -> Findings:
    return Findings(
        point=np.full(d, np.inf),
        point_score=np.full(1, -np.inf),
        near_miss=np.full(d, np.inf),
        near_miss_depth=np.zeros(1, dtype=np.int64),
        residual=np.full(1, -np.inf),
        cost=np.zeros(1),
    )


def new_work(
    model: PatchModel, is_whole: Floats, uses_second_order: bool, is_joint: bool = False
) -> PatchWork:
    """`is_whole` has 1 for each distance of `model.features` that is a whole number, and else 0."""
    columns = model.columns
    smooth = model.smooth
    d = len(columns.starts) - 1
    num_intervals = len(columns.intervals)
    expanded = new_expanded(smooth)
    return PatchWork(
        chords=new_chord_work(model.features, is_whole, columns),
        expanded=expanded,
        remainders=new_remainders(smooth, expanded, d),
        projection=new_projection(smooth) if smooth.is_damped else None,
        second=new_second_order(smooth, uses_second_order),
        quadratic=new_quadratic(num_intervals + smooth.tables.shape[1], d),
        values=np.zeros((3, d)),
        middles=np.zeros(num_intervals),
        last_centre=np.full(d + num_intervals, -1.0),
        tangents_shell=np.zeros(2),
        floor=np.zeros(1),
        ends=np.zeros(2 * len(model.features.constants), dtype=np.int64),
        top_gains=np.zeros(d),
        scores=np.zeros(num_intervals + len(columns.values)),
        joint_height=np.zeros(1) if is_joint else None,
    )
