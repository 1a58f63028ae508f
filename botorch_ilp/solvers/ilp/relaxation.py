"""The program inside one shell. It is exact where `q` is whole, and otherwise a relaxation."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints, is_integral
from botorch_ilp.problem.problem import Problem
from botorch_ilp.problem.tables.expansion import Term
from botorch_ilp.solvers.convexity import convex_parts
from botorch_ilp.solvers.distance_rows import fold_distances, merge_duplicates
from botorch_ilp.solvers.ilp.encodings import add_chords, add_one_hot, add_tangents
from botorch_ilp.solvers.ilp.highs import ABSOLUTE_GAP
from botorch_ilp.solvers.ilp.program import Program
from botorch_ilp.solvers.shell_geometry import (
    most_curved,
    origin_and_rho_steps,
    rho_slopes,
    strides,
)

_MOST_WHOLE_SHELLS = 256
_INTERVAL_SHELLS = 24
_FIRST_KNOTS = 5
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Shell:
    near: float
    far: float


class Relaxation:
    """Builds programs whose objective is `scale * (mean - offset)`."""

    def __init__(self, problem: Problem) -> None:
        self.space, self.expansion = problem.space, problem.objective.expansion
        self.scale = 10 * ABSOLUTE_GAP / problem.objective.formula.tolerance(0.0)
        terms = [
            part
            for term in map(merge_duplicates, self.expansion.terms)
            for part in ([term] if term.is_lattice else convex_parts(term))
        ]
        blocks, self.others = fold_distances(problem, terms)
        self.features = [(term, weight) for term in terms for weight in term.weights]
        self.table = np.hstack([term.table for term in terms])
        self.lower = np.concatenate([block.lower for block in blocks])
        self.upper = np.concatenate([block.upper for block in blocks])

        origin, self.rho_steps = origin_and_rho_steps(self.space, terms[most_curved(terms)].table)
        steps = self.table - self.table[origin[self.space.column]]
        self.rho_slope = rho_slopes(steps, self.rho_steps)
        self.stride = strides(steps - self.rho_steps[:, None] * self.rho_slope, self.rho_slope)
        aggregated = [
            self.table + aggregate * self.rho_steps[:, None] * self.rho_slope
            for aggregate in (-1, 0, 1)
        ]
        self.least = np.array([self.space.column_min(table).sum(axis=0) for table in aggregated])
        self.most = np.array([self.space.column_max(table).sum(axis=0) for table in aggregated])
        self.whole_space = Shell(0.0, float(self.space.column_max(self.rho_steps).sum()))

    def shells(self) -> list[Shell]:
        reach = self.whole_space.far
        if is_integral(self.rho_steps) and reach <= _MOST_WHOLE_SHELLS:
            return [Shell(rho, rho) for rho in np.arange(reach + 1)]
        edges = np.linspace(0, reach, _INTERVAL_SHELLS + 1)
        return [Shell(*ends) for ends in pairwise(edges)]

    def program(self, shell: Shell, excluded: list[Ints]) -> Program | None:
        """Tight near the `excluded` points, which it leaves out. `None` if the shell is empty."""
        low, high = self._ranges(shell)
        if (low > high).any():
            return None
        program = Program(self.space)
        program.add_gains(self.scale * self.expansion.linear)
        visited = np.array([self.table[point].sum(axis=0) for point in excluded])
        for k, (term, weight) in enumerate(self.features):
            if term.is_lattice:
                stride = self.stride[k] if shell.near == shell.far else 1.0
                origin = np.rint(self.least[0, k] + self.rho_slope[k] * shell.near)
                first = origin + stride * np.ceil((low[k] - origin) / stride)
                knots = np.arange(first, high[k] + 1e-9, stride)
            else:
                seen = visited[:, k].clip(low[k], high[k]) if excluded else np.empty(0)
                knots = _spaced(np.append(np.linspace(low[k], high[k], _FIRST_KNOTS), seen))
            if not len(knots):
                return None
            self._add_feature(program, term, self.scale * weight, self.table[:, k], knots)
        unit = self.rho_steps.max() or 1.0
        program.add_sum(self.rho_steps / unit, shell.near / unit, shell.far / unit)
        program.add_constraints(self.others)
        for point in excluded:
            program.exclude(point)
        return program

    def _ranges(self, shell: Shell) -> tuple[Floats, Floats]:
        """Bound each `q` by `q = (q -+ rho_slope * rho) +- rho_slope * rho`."""
        low = (self.least + np.outer([shell.near, 0, -shell.far], self.rho_slope)).max(axis=0)
        high = (self.most + np.outer([shell.far, 0, -shell.near], self.rho_slope)).min(axis=0)
        rounding = _ROUNDING * self.most[1]
        low = np.maximum(low, self.lower) - rounding
        high = np.minimum(high, self.upper) + rounding
        return low.clip(min=0), high

    @staticmethod
    def _add_feature(
        program: Program, term: Term, weight: float, entries: Floats, knots: Floats
    ) -> None:
        # The chord goes into the linear part, where large weights cancel before HiGHS sees them.
        ends = weight * term.features(knots[[0, -1]])
        is_narrow = knots[-1] - knots[0] <= 1e-9 * term.max_distance
        slope = 0.0 if is_narrow else (ends[1] - ends[0]) / (knots[-1] - knots[0])
        program.offset += (ends.max() if is_narrow else ends[0]) - slope * knots[0]
        program.add_gains(slope * entries)
        unit = 1.0 if term.is_lattice else term.max_distance / program.space.d

        def bulge(q: Floats) -> Floats:
            return weight * term.features(unit * q) - ends[0] - slope * (unit * q - knots[0])

        entries, scaled = entries / unit, knots / unit
        if is_narrow:
            program.add_sum(entries, scaled[0], scaled[-1])
        elif term.is_lattice:
            heights = bulge(scaled)
            add_one_hot(program, entries, scaled, heights, any(np.diff(heights, 2) > 0))
        elif weight > 0:
            add_chords(program, entries, scaled, bulge(scaled))
        else:
            add_tangents(program, entries, scaled, bulge)


def _spaced(knots: Floats) -> Floats:
    """Sorted, without inner knots too close to a neighbour for HiGHS to tell apart."""
    knots = np.sort(knots)
    gap = 1e-5 * (knots[-1] - knots[0])
    is_apart = (np.diff(knots[:-1]) > gap) & (knots[-1] - knots[1:-1] > gap)
    return knots[np.r_[True, is_apart, True]]
