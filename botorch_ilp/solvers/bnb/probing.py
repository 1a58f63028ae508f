"""Lower the bound of a search that will not finish, by *probes* at ever lower targets.

A depth-first search keeps its worst nodes for last, so its own bound hardly moves. The same search
with a raised target finishes soon, and shows that no point reaches that target.
"""

import math
from concurrent.futures import Executor

from botorch_ilp.solvers.bnb.rounds import TreeSearch
from botorch_ilp.solvers.bnb.tree import Tree
from botorch_ilp.solvers.incumbent import Incumbent

# Each probe's target lies this share of the gap above the incumbent's.
_GAP_SHARE = 0.5
# After a probe of more rounds than this, later ones start on the tree that it ended on.
_LONG_PROBE_ROUNDS = 7


class BoundProbing:
    """`bound` is the lowest that a finished probe has proved."""

    def __init__(self, proof: TreeSearch) -> None:
        self.proof = proof
        self.bound = math.inf
        self.nodes = 0
        self._probe: TreeSearch | None = None
        self._long_probe_tree: Tree | None = None

    def advance(self, executor: Executor) -> None:
        """One round of the current probe, or of the proof if there is no finite gap yet."""
        proof = self.proof
        incumbent = proof.incumbent
        if self._probe is None:
            gap = min(self.bound, proof.bound()) - incumbent.target
            if not 0 < gap < math.inf:
                proof.advance(executor)
                return
            target = incumbent.target + _GAP_SHARE * gap
            raised = Incumbent(incumbent.problem, incumbent.budget, target)
            self._probe = TreeSearch(
                self._long_probe_tree or proof.whole_tree, raised, proof.budget
            )
        probe = self._probe
        nodes_before = probe.nodes
        probe.budget = proof.budget
        probe.advance(executor)
        self.nodes += probe.nodes - nodes_before
        incumbent.adopt(probe.incumbent)
        if probe.is_open:
            return
        self._probe = None
        self.bound = min(self.bound, probe.bound())
        if probe.rounds > _LONG_PROBE_ROUNDS:
            self._long_probe_tree = probe.whole_tree
        if self.bound <= incumbent.target:
            proof.close()
