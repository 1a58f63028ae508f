"""Lower the bound of a search that will not finish, by proving ever lower targets.

A depth-first search keeps its worst nodes for last, so its own bound hardly moves. The same search
with a raised target finishes soon, and shows that no point reaches that target.
"""

import math
from concurrent.futures import Executor

from botorch_ilp.solvers.bnb.rounds import TreeSearch
from botorch_ilp.solvers.bnb.tree import Tree
from botorch_ilp.solvers.incumbent import Incumbent

# Each rung keeps this share of the gap.
_STEP = 0.5
# After a rung of more rounds, later ones start on the tree that it ended on.
_FEW_ROUNDS = 7


class BoundProbing:
    def __init__(self, proof: TreeSearch) -> None:
        self.proof, self.bound, self.nodes = proof, math.inf, 0
        self._rung: TreeSearch | None = None
        self._long_rung_tree: Tree | None = None

    def advance(self, executor: Executor) -> None:
        """One round of the current rung."""
        proof, best = self.proof, self.proof.incumbent
        if self._rung is None:
            gap = min(self.bound, proof.bound()) - best.target
            if not 0 < gap < math.inf:
                return proof.advance(executor)
            raised = Incumbent(best.problem, best.budget, best.target + _STEP * gap)
            tree = self._long_rung_tree or proof.whole_tree
            self._rung = TreeSearch(tree, raised, proof.budget)
        rung, before = self._rung, self._rung.nodes
        rung.budget = proof.budget
        rung.advance(executor)
        self.nodes += rung.nodes - before
        best.adopt(rung.incumbent)
        if not rung.is_open:
            self.bound, self._rung = min(self.bound, rung.bound()), None
            if rung.rounds > _FEW_ROUNDS:
                self._long_rung_tree = rung.whole_tree
            if self.bound <= best.target:
                proof.close()
