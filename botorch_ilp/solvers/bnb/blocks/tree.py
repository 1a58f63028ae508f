"""The tree of blocks, which sweeps a whole grid of up to some billions of points.

The columns are split in two, so that a point is a *row* and a *place*. A node is a range of rows,
each with all the places. It is halved until it is small enough to be one *block*. The matrix
products of `products.py` then rule out most of the block's points, and the others are scored.

No node is pruned without that work, so the cost of a sweep is known fairly well in advance.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints, chunks_of
from botorch_ilp.problem.problem import Objective, Problem
from botorch_ilp.solvers.bnb.blocks.products import Blocks
from botorch_ilp.solvers.bnb.cutoffs.needed_mean import NeededMean
from botorch_ilp.solvers.bnb.shared.compiled.node import DUAL_BOUND, HEAD
from botorch_ilp.solvers.bnb.tree import Searcher, SearchOutcome, Tree

# Where a node stores the number of its first row. It follows the head that every tree's nodes have.
_FIRST_ROW = HEAD
# Where a node stores the number after that of its last row.
_END_ROW = HEAD + 1
# The length of a node.
_NODE_SIZE = HEAD + 2

# The largest number of points in a grid that is swept.
_MAX_GRID_POINTS = 2**34
# The largest number of places, unless one column alone has more levels.
_MAX_PLACES = 2**10
# The largest number of points in a block, unless one row alone has more.
_MAX_BLOCK_POINTS = 2**18
# The number of points that are scored at once.
_CHUNK_POINTS = 2**10
# The number of nodes of each depth that a forecast follows.
_SAMPLE_WIDTH = 6

# The cost of a multiplication in a matrix product, where one in a compiled search costs 1.
_PRODUCT_COST = 0.07
# The cost of scoring a point, or of halving a node, in multiplications of a compiled search.
_POINT_COST = 1e4
# The fixed cost of a block, as a number of points that could be scored for it.
_BLOCK_OVERHEAD_POINTS = 20


@dataclass(frozen=True, eq=False)
class BlockTree(Tree):
    """A sweep of the grid of `problem`.

    Attributes:
        blocks: Finds the points that may beat a target. Its objective is the problem's, or one
            whose score is nowhere lower.
    """

    blocks: Blocks
    gains_by_raised_target = False  # The matrix products cost the same for any target.

    @property
    def name(self) -> str:
        return "blocks"

    @property
    def sample_width(self) -> int:
        return _SAMPLE_WIDTH

    @property
    def min_cost(self) -> float:
        """A lower bound on the cost of a sweep: that of one weighted sum at every point."""
        num_features = self.blocks.loadings.shape[1]
        return _PRODUCT_COST * self.problem.space.num_points * num_features

    def searcher(self) -> Searcher:
        blocks = self.blocks

        # A table serves one target, and is kept until the target changes.
        @lru_cache(maxsize=1)
        def needed_mean_for(target: float) -> NeededMean:
            return NeededMean.of(blocks.objective, target)

        def search(stack: Floats, size: int, target: float, _max_cost: float) -> SearchOutcome:
            """Sweep the top node as one block, or else halve it."""
            first = int(stack[size - 1, _FIRST_ROW])
            end = int(stack[size - 1, _END_ROW])
            max_rows = max(_MAX_BLOCK_POINTS // len(blocks.places), 1)
            candidates = None
            multiplications = 0.0
            if end - first <= max_rows:
                rows = np.arange(first, end)
                candidates, multiplications = blocks.candidates(rows, needed_mean_for(target))

            if candidates is None:  # The node has too many rows, or too many candidates.
                middle = (first + end) // 2
                stack[size] = stack[size - 1]
                stack[size, _END_ROW] = middle
                stack[size - 1, _FIRST_ROW] = middle
                cost = _PRODUCT_COST * multiplications + _POINT_COST
                return SearchOutcome(size=size + 1, nodes=1, cost=cost, point=None)

            scoring_cost = _POINT_COST * (len(candidates) + _BLOCK_OVERHEAD_POINTS)
            cost = _PRODUCT_COST * multiplications + scoring_cost
            point = self._best_point(candidates, target)
            return SearchOutcome(size=size - 1, nodes=1, cost=cost, point=point)

        return search

    def _best_point(self, candidates: Ints, target: float) -> Floats | None:
        """The `d` values of the best feasible candidate, or `None` if none beats the target.

        The candidates are `n x d` levels.
        """
        objective = self.problem.objective
        best_point = None
        best_score = target
        for chunk in chunks_of(len(candidates), _CHUNK_POINTS):
            levels = candidates[chunk]
            X = self.problem.space.values[levels]
            no_coordinates = np.empty((len(levels), 0))
            moments = objective.expansion.moments(levels, no_coordinates)
            scores = objective.formula.scores(moments)
            # Where rounding decides BoTorch's value, only the caller's function can give the score.
            is_unsure = objective.formula.is_unsure(moments)
            promising = np.flatnonzero(is_unsure | (scores > best_score))
            is_feasible = self.problem.domain.keeps_explicit(X[promising])
            for i in promising[is_feasible]:
                score = objective.exact_score(X[i]) if is_unsure[i] else scores[i]
                if score > best_score:
                    best_point = X[i]
                    best_score = score
        return best_point


def block_tree(problem: Problem, above: Problem) -> BlockTree | None:
    """The tree that sweeps the grid of `problem`, or `None` if blocks do not apply.

    Args:
        problem: The problem to solve, on a grid without interval columns.
        above: The problem whose score rules points out. It is `problem` itself, or one whose score
            is nowhere lower.
    """
    objective = above.objective
    if not _suits_blocks(objective) or problem.space.num_points > _MAX_GRID_POINTS:
        return None
    # A block reports only its best point. If a nonlinear constraint then rejected that, the
    # block's other points would be lost.
    if problem.domain.nonlinear:
        return None
    row_columns, place_columns = _split_columns(problem, objective)
    blocks = Blocks(objective, row_columns, place_columns)
    roots = np.zeros((1, _NODE_SIZE))
    roots[0, DUAL_BOUND] = np.inf
    roots[0, _END_ROW] = blocks.num_rows
    return BlockTree(roots, problem, blocks)


def _suits_blocks(objective: Objective) -> bool:
    """Whether the objective has the form that `Blocks` and `NeededMean` require."""
    expansion = objective.expansion
    num_variances = len(expansion.constants) - expansion.num_linear
    return (
        objective.formula.has_concave_threshold
        and expansion.num_linear == 1
        and num_variances <= 1
        and all(term.rate is not None for term in expansion.terms)  # Each term is exponential.
        and not expansion.linear.any()
    )


def _split_columns(problem: Problem, objective: Objective) -> tuple[Ints, Ints]:
    """The columns that make up a row, and those that make up a place.

    One tangent of the variance serves all the places of a row. So the places take the columns that
    move the kernel least.
    """
    space = problem.space
    terms = objective.expansion.terms
    # What each level adds to the kernel's exponents, on average over the observations.
    level_effects = np.sum([(term.rate or 0.0) * term.table.mean(axis=1) for term in terms], axis=0)
    columns = np.argsort(space.column_max(level_effects), kind="stable")
    # A small grid gets about as many places as rows.
    max_places = min(_MAX_PLACES, 2 * math.sqrt(space.num_points))
    num_fitting = np.count_nonzero(np.cumprod(space.sizes[columns]) <= max_places)
    num_place_columns = max(num_fitting, 1)
    return columns[num_place_columns:], columns[:num_place_columns]
