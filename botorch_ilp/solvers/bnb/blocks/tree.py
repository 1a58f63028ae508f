"""The tree of blocks. It sweeps a whole grid of up to some billions of points."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.problem import Problem
from botorch_ilp.solvers.bnb.blocks.products import Blocks
from botorch_ilp.solvers.bnb.cutoffs.needed_mean import NeededMean
from botorch_ilp.solvers.bnb.shared.compiled.node import DUAL_BOUND, HEAD
from botorch_ilp.solvers.bnb.tree import Searcher, SearchOutcome, Tree

# A node is a range of rows.
FIRST, END = HEAD, HEAD + 1
_MOST_POINTS, _MOST_PLACES, BLOCK, _SCORED_AT_ONCE = 2**34, 2**10, 2**18, 2**10
# In the multiplications of a compiled search: one in a matrix product, and scoring a point.
_PRODUCT_COST, _POINT_COST = 0.07, 1e4


@dataclass(frozen=True, eq=False)
class BlockTree(Tree):
    """The score of `blocks` is nowhere below that of `problem`."""

    blocks: Blocks
    gains_by_raised_target = False  # Its products cost the same.

    @property
    def name(self) -> str:
        return "blocks"

    @property
    def sample_width(self) -> int:
        return 6

    @property
    def least_cost(self) -> float:
        return _PRODUCT_COST * self.problem.space.num_points * self.blocks.loadings.shape[1]

    def searcher(self) -> Searcher:
        blocks = self.blocks
        needed_for = lru_cache(1)(partial(NeededMean.of, blocks.objective))

        def search(stack: Floats, size: int, target: float, _: float) -> SearchOutcome:
            first, end = (int(own) for own in stack[size - 1, [FIRST, END]])
            points, products = None, 0.0
            if end - first <= max(BLOCK // len(blocks.places), 1):
                points, products = blocks.candidates(np.arange(first, end), needed_for(target))
            if points is None:
                stack[size] = stack[size - 1]
                stack[size, END] = stack[size - 1, FIRST] = (first + end) // 2
                return SearchOutcome(size + 1, 1, _PRODUCT_COST * products + _POINT_COST, None)
            cost = _PRODUCT_COST * products + _POINT_COST * (len(points) + 20)
            return SearchOutcome(size - 1, 1, cost, self._best_of(points, target))

        return search

    def _best_of(self, points: Ints, target: float) -> Floats | None:
        """The best feasible one, if it beats the target."""
        objective, best = self.problem.objective, None
        for first in range(0, len(points), _SCORED_AT_ONCE):
            chunk = points[first : first + _SCORED_AT_ONCE]
            moments = objective.expansion.moments(chunk, np.empty((len(chunk), 0)))
            scores, X = objective.formula.scores(moments), self.problem.space.values[chunk]
            is_unsure = objective.formula.is_unsure(moments)
            rows = np.flatnonzero(is_unsure | (scores > target))
            for row in rows[self.problem.domain.keeps_explicit(X[rows])]:
                score = objective.exact_score(X[row]) if is_unsure[row] else scores[row]
                if score > target:
                    best, target = X[row], score
        return best


def block_tree(problem: Problem, above: Problem) -> BlockTree | None:
    """`above` is the problem itself, or one whose score is nowhere lower."""
    objective, space = above.objective, problem.space
    expansion, formula = objective.expansion, objective.formula
    is_plain = expansion.num_linear == 1 and len(expansion.constants) <= 2
    is_product = all(t.rate is not None for t in expansion.terms) and not expansion.linear.any()
    if not (formula.has_concave_threshold and is_plain and is_product):
        return None
    # A block reports its best point alone, so no callable may reject that.
    if space.num_points > _MOST_POINTS or problem.domain.nonlinear:
        return None
    # The columns that move the kernel least make up the places, since one tangent serves them all.
    moves = np.sum([(t.rate or 0.0) * t.table.mean(axis=1) for t in expansion.terms], axis=0)
    order = np.argsort(space.column_max(moves), kind="stable")
    most = min(_MOST_PLACES, 2 * math.sqrt(space.num_points))
    count = max(np.count_nonzero(np.cumprod(space.sizes[order]) <= most), 1)
    blocks = Blocks(objective, order[count:], order[:count])
    root = np.zeros((1, END + 1))
    root[0, DUAL_BOUND], root[0, END] = np.inf, blocks.num_rows
    return BlockTree(root, problem, blocks)
