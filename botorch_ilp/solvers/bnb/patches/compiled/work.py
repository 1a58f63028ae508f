"""What the search over patches reads, works in and reports."""

from typing import NamedTuple

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.rules import Rules
from botorch_ilp.solvers.bnb.patches.compiled.chords import ChordWork, new_chord_work
from botorch_ilp.solvers.bnb.patches.compiled.continuity import Continuity
from botorch_ilp.solvers.bnb.patches.compiled.expansion import Expanded, Smooth, new_expanded
from botorch_ilp.solvers.bnb.patches.compiled.patch import Columns
from botorch_ilp.solvers.bnb.patches.compiled.projection import Projection, new_projection
from botorch_ilp.solvers.bnb.patches.compiled.quadratic import Quadratic, new_quadratic
from botorch_ilp.solvers.bnb.patches.compiled.remainders import Remainders, new_remainders
from botorch_ilp.solvers.bnb.patches.compiled.second_order import SecondOrder, new_second_order
from botorch_ilp.solvers.bnb.shared.compiled.model import Features


class PatchModel(NamedTuple):
    features: Features
    columns: Columns
    smooth: Smooth
    rules: Rules
    continuity: Continuity


class Findings(NamedTuple):
    """What a search tells its caller. A point whose first value is infinite is none."""

    point: Floats  # d: one that may beat the target
    near_miss: Floats  # d: the deepest centre that would, but for a constraint
    depth: Ints  # 1: that one's depth
    ceiling: Floats  # 1: the goal's score of the point
    residual: Floats  # 1: the highest bound of the patches that were too narrow to halve
    cost: Floats  # 1: about the multiplications spent


class PatchWork(NamedTuple):
    chords: ChordWork
    expanded: Expanded
    remainders: Remainders
    projection: Projection | None
    second: SecondOrder
    quadratic: Quadratic
    values: Floats  # 3 x d: the patch's lowest, central and highest values
    middles: Floats  # I: the centre's coordinates
    visited: Floats  # d + I: the levels and coordinates of the last centre,
    shell: Floats  # 2: and the shell that the expansion's tangents were found for
    floor: Floats  # 1: the floor under the deviation, or 0 if the patch stays clear of it
    ends: Ints  # the ends of the box to tighten
    scores: Floats  # I + L: branching scores


def new_work(model: PatchModel, is_whole: Floats, most_open: int) -> PatchWork:
    features, columns, smooth, _, _ = model
    d, count, levels = len(columns.starts) - 1, len(columns.intervals), len(columns.values)
    expanded = new_expanded(smooth)
    return PatchWork(
        new_chord_work(features, is_whole, columns),
        expanded,
        new_remainders(smooth, expanded, d),
        new_projection(smooth),
        new_second_order(smooth, most_open),
        new_quadratic(count + smooth.tables.shape[1], d),
        values=np.zeros((3, d)),
        middles=np.zeros(count),
        visited=np.full(d + count, -1.0),
        shell=np.zeros(2),
        floor=np.zeros(1),
        ends=np.zeros(2 * len(features.constants), dtype=np.int64),
        scores=np.zeros(count + levels),
    )
