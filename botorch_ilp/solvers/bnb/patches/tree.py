"""The tree of patches. It serves wide and continuous columns, and smooth models on any columns.

A *patch* is a centre, a range for the number of discrete columns that differ from it, and an
interval of each wide or continuous column. `compiled/search.py` describes how they are searched.
"""

from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.problem import Problem
from botorch_ilp.settings import Settings
from botorch_ilp.solvers.bnb.cutoffs.compiled.hooks import rule_name
from botorch_ilp.solvers.bnb.cutoffs.rules import cutoff_rules_for
from botorch_ilp.solvers.bnb.patches.columns import lay_out_columns
from botorch_ilp.solvers.bnb.patches.compiled.outputs import OutputModel, new_outputs
from botorch_ilp.solvers.bnb.patches.compiled.search import search_patches
from botorch_ilp.solvers.bnb.patches.compiled.work import PatchModel, new_findings, new_work
from botorch_ilp.solvers.bnb.patches.continuity import lay_out_continuity
from botorch_ilp.solvers.bnb.patches.outputs import joint_smooth, lay_out_outputs
from botorch_ilp.solvers.bnb.patches.roots import make_roots, root_patterns
from botorch_ilp.solvers.bnb.patches.smooth import lay_out_smooth, without_terms
from botorch_ilp.solvers.bnb.tree import Searcher, SearchOutcome, Tree
from botorch_ilp.solvers.jit.cache import entry_point

# The fixed cost of a patch, in multiplications.
_NODE_COST = 1e3
# The second order costs too much if some root leaves more intervals than this unpinned.
_MAX_SECOND_ORDER_INTERVALS = 8
# The number of patches that a forecast follows at each depth, if the space has no intervals.
_SAMPLE_WIDTH = 12
# The number of patches that a forecast follows at each depth, if the space has intervals.
_SAMPLE_WIDTH_WITH_INTERVALS = 24


@dataclass(frozen=True, eq=False)
class PatchTree(Tree):
    """A tree whose nodes are patches.

    Attributes:
        model: The problem, as the arrays that the compiled search reads.
        is_whole: 1 for each distance of `model.features` that is a whole number, and else 0.
        uses_second_order: Whether patches that have only intervals left may expand the loadings and
            the variance to the second order.
        outputs: For a function that needs every range to be short, the outputs to expand, if any.
    """

    model: PatchModel
    is_whole: Floats
    uses_second_order: bool
    outputs: list[OutputModel] | None

    @property
    def name(self) -> str:
        return "patches"

    @property
    def sample_width(self) -> int:
        has_intervals = len(self.model.columns.intervals) > 0
        return _SAMPLE_WIDTH_WITH_INTERVALS if has_intervals else _SAMPLE_WIDTH

    def searcher(self) -> Searcher:
        model = self.model
        rule_for_target = cutoff_rules_for(self.problem.objective)
        outputs = None
        if self.outputs is not None:
            padding = without_terms(len(model.columns.intervals))
            outputs = new_outputs(self.outputs, padding, model.features, self.problem.space.d)
        work = new_work(model, self.is_whole, self.uses_second_order, outputs is not None)
        # The two have different types of `work`, so each is compiled under a name of its own.
        kind = "damped patches" if model.smooth.is_damped else "patches"

        def search(stack: Floats, size: int, target: float, max_cost: float) -> SearchOutcome:
            cutoff_rule = rule_for_target(target)
            findings = new_findings(self.problem.space.d)
            run = entry_point(search_patches, "bnb", f"{rule_name(cutoff_rule)} search of {kind}")
            size, num_nodes = run(
                model, cutoff_rule, work, outputs, findings, stack, size, float(max_cost)
            )

            point = _point_or_none(findings.point)
            residual = findings.residual[0]
            if point is not None and self._is_unsure_around(point):
                residual = max(residual, findings.point_score[0])
            return SearchOutcome(
                size=size,
                nodes=num_nodes,
                cost=findings.cost[0] + _NODE_COST * num_nodes,
                point=point,
                near_miss=_point_or_none(findings.near_miss),
                residual=residual,
            )

        return search

    def _is_unsure_around(self, x: Floats) -> bool:
        """Whether our formula cannot score `x` exactly, and a continuum of points lies around it.

        Only BoTorch can score those points, and it cannot be asked about all of them. So the
        formula's upper bound at `x` has to stay in the search's bound.
        """
        objective = self.problem.objective
        domain = self.problem.domain
        if not domain.space.continuous or domain.nonlinear:
            return False
        return bool(objective.formula.is_unsure(objective.moments(x[None]))[0])


def patch_tree(problem: Problem, centre: Floats | None, settings: Settings) -> PatchTree:
    """The tree of the whole problem, with a root for each pattern and each support.

    The roots take their discrete values from the point `centre`, or else from the lower bounds.
    """
    objective = problem.objective
    rules = problem.domain.rules
    features, columns, is_whole = lay_out_columns(objective, rules)
    outputs = lay_out_outputs(objective) if objective.formula.needs_every_range else None
    if outputs is None:
        smooth = lay_out_smooth(objective, uses_projection=settings.uses_projection)
    else:
        smooth = joint_smooth(objective, outputs)
    model = PatchModel(
        features=features,
        columns=columns,
        smooth=smooth,
        rules=rules,
        continuity=lay_out_continuity(objective, features),
    )

    if centre is None:
        centre = problem.space.bounds[0]
    patterns = root_patterns(problem.domain)
    num_unpinned = np.isinf(patterns[:, columns.intervals]).sum(axis=1)
    has_few_intervals = bool(num_unpinned.max() <= _MAX_SECOND_ORDER_INTERVALS)
    return PatchTree(
        roots=make_roots(problem, model, patterns, centre),
        problem=problem,
        model=model,
        is_whole=is_whole,
        uses_second_order=settings.uses_second_order and has_few_intervals,
        outputs=outputs,
    )


def _point_or_none(x: Floats) -> Floats | None:
    """The compiled search leaves a point infinite if it has found none."""
    return x if x[0] < np.inf else None
