"""Pick from a grid or a box: make a plan, follow it, and check the answer."""

from dataclasses import replace
from functools import partial

import numpy as np

from botorch_ilp.arguments.request import Request
from botorch_ilp.lazy import cached_property
from botorch_ilp.picking.callers_function import CallersFunction
from botorch_ilp.picking.emptiness import found_point, out_of_time
from botorch_ilp.picking.evaluators import Evaluator
from botorch_ilp.picking.grid import Grid
from botorch_ilp.picking.listed import Listed
from botorch_ilp.picking.pick import Pick, verdict
from botorch_ilp.picking.plan import Plan, Route, plan_on
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.problem import Problem
from botorch_ilp.problem.space import Space
from botorch_ilp.problem.status import Status
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.solvers.choose import solve
from botorch_ilp.solvers.local.search import LocalSearch
from botorch_ilp.solvers.schedule import POLICY, Budget

# Beyond its anchors, a function may need to be asked about this many points.
_MOST_UNSURE = 64
# The latest observations that a local search ranks, and its best points that the function decides.
_MOST_HINTS, _FINALISTS = 1024, 8
# A list of up to this many points is scored in one go, and sooner than a local search would end.
_CHUNK = 2048


class GridPicker:
    def __init__(self, request: Request, space: Space) -> None:
        self.request, self.space = request, request.space
        self.grid = Grid(request.space, space, takes_intervals=request.options.solver != "highs")
        self.function = CallersFunction(request, self.grid.probe)
        self._first: tuple[Plan, LocalSearch] | None = None

    def pending(self, picks: Floats) -> Floats:
        return np.vstack([self.space.restrictions.pending, picks])

    def prepare(self, picks: Floats) -> tuple[Plan, LocalSearch]:
        """The next pick's plan and local search. The first pick's are shared with the draft."""
        is_read = not self.function.obstacle
        if (
            not len(picks)
            and self._first
            and (is_read or self._first[0].evaluator.quantities is None)
        ):
            return self._first
        evaluator = self.function.evaluator(self.pending(picks))
        domain = self.space.domain_after(picks)
        plan = plan_on(self.grid, domain, evaluator, self.function.solver)
        prepared = plan, LocalSearch(domain, evaluator.scorer, partial(self._hints, evaluator))
        self._first = self._first if len(picks) else prepared
        return prepared

    def pick(
        self, picks: Floats, drafted: Floats | None, keeps_draft: bool, budget: Budget
    ) -> Pick | None:
        """The best point after `picks`, or `None` if no point is feasible.

        If it `keeps_draft`, only a proved optimum takes the place of the `drafted` point.
        """
        return self.function.attempt(partial(self._pick, picks, drafted, keeps_draft, budget))

    def explored(
        self, plan: Plan, search: LocalSearch, budget: Budget, share: float = 1.0
    ) -> Floats | None:
        """The local search's best point, by the function itself. `None` if there is none.

        It climbs for a `share` of the time, but finding any feasible point may take all of it.
        """
        search.explore(budget.share(share))
        x = found_point(search.solution(budget), self.space)
        if x is None or plan.evaluator.is_exact or plan.domain.nonlinear:
            return x
        finalists = search.archive.best()[0][:_FINALISTS]
        return finalists[np.nan_to_num(plan.evaluator.values(finalists), nan=-np.inf).argmax()]

    def _pick(
        self, picks: Floats, drafted: Floats | None, keeps_draft: bool, budget: Budget
    ) -> Pick | None:
        plan, search = self.prepare(picks)
        kept = drafted if keeps_draft else None
        if drafted is not None and not (keeps_draft and plan.route is not Route.PROVE):
            search.archive.scores(drafted[None], budget)
        if plan.route is Route.CLIMB:
            return self._climb(plan, search, kept, budget)
        if plan.route is Route.SCREEN:
            return self._screen(plan, search, kept, budget)
        pick = self._prove(plan, search, kept, budget)
        if pick is None or pick.status is Status.OPTIMAL or self.function.solver != "auto":
            return pick
        # Where the function is nearly flat, a small grid is quicker to list than to bound.
        if budget.seconds_left and self.grid.points is not None:
            if pick.status is Status.ROUNDING:
                plan = replace(plan, evaluator=self.function.itself(self.pending(picks)))
            screened = self._screen(plan, search, pick.x, budget)
            return screened if screened and screened.status is Status.OPTIMAL else pick
        return pick

    def _prove(
        self, plan: Plan, search: LocalSearch, kept: Floats | None, budget: Budget
    ) -> Pick | None:
        problem = self.problem(plan)
        solution = solve(problem, search, self.function.solver, budget)
        objective = problem.objective
        if (x := found_point(solution, self.space)) is None:
            return None
        x = x if kept is None or solution.ending is Status.OPTIMAL else kept
        X = self.grid.with_probes(self.space.rounded(plan.domain, x), objective.formula.quantities)
        checked = plan.evaluator.checked(X, objective.moments(X))
        bound, status = verdict(checked, objective.formula.value(solution.bound), solution.ending)
        return Pick(X[0], checked.value, bound, status, solution.solver, solution.nodes)

    def _screen(
        self, plan: Plan, search: LocalSearch, kept: Floats | None, budget: Budget
    ) -> Pick | None:
        listed, domain = self._listed, plan.domain
        if kept is None and listed.count > _CHUNK and budget.seconds_left < np.inf:
            kept = self.explored(plan, search, budget, POLICY.explore_share)
            if kept is None:
                return None
        pick = listed.pick(
            plan.evaluator, lambda rows: domain.allows(listed.points(rows)), domain.accepts, budget
        )
        if pick is None and kept is None and not budget.seconds_left and domain.nonlinear:
            raise out_of_time(self.space)
        if kept is None or (pick is not None and pick.status is not Status.TIME_LIMIT):
            return pick
        return self._unproved(plan, kept, Status.TIME_LIMIT)

    def _climb(
        self, plan: Plan, search: LocalSearch, kept: Floats | None, budget: Budget
    ) -> Pick | None:
        x = self.explored(plan, search, budget) if kept is None else kept
        return None if x is None else self._unproved(plan, x, Status.NOT_PROVABLE)

    def _unproved(self, plan: Plan, x: Floats, ending: Status) -> Pick:
        """With a bound that holds for the whole space, where the model's structure gives one."""
        evaluator, quantities = plan.evaluator, plan.evaluator.quantities
        X = self.grid.with_probes(self.space.rounded(plan.domain, x), quantities)
        checked, bound = evaluator.checked(X), np.inf
        if quantities is not None and not self.grid.obstacle(quantities):
            bound = evaluator.bound_over(self.grid.expander(quantities))
        bound, status = verdict(checked, bound, ending)
        return Pick(X[0], checked.value, bound, status, "local_search", 0, plan.obstacle)

    @cached_property
    def _listed(self) -> Listed:
        points = self.grid.points
        assert points is not None
        return Listed(len(points), points.__getitem__, _CHUNK, self.request.q, nan_wins=False)

    def problem(self, plan: Plan) -> Problem:
        formula, known = plan.evaluator.formula, dict[bytes, float]()
        assert formula is not None

        def own_value(x: Floats) -> float:
            if (key := x.tobytes()) not in known:
                is_many = len(known) > _MOST_UNSURE + len(formula.quantities.anchors)
                if is_many and not plan.domain.space.continuous:
                    raise UnreadableError(
                        "a baseline that leaves next to no variance at many points"
                    )
                known[key] = float(plan.evaluator.values(x[None])[0])
            return known[key]

        return self.grid.problem(formula, plan.domain, own_value)

    def _hints(self, evaluator: Evaluator) -> Floats:
        """The observed and pending points, the best first. Late peaks lie beside those."""
        known = np.vstack([self.space.restrictions.observed, evaluator.pending])[-_MOST_HINTS:]
        if not len(X := self.grid.space.snapped(known[::-1])):
            return X
        return X[np.argsort(-evaluator.scorer.scores(X), kind="stable")]


def checked_problem(request: Request) -> Problem:
    """The problem of the first pick, for a request that names a solver and has a grid."""
    assert isinstance(request.space.domain, Space)
    picker = GridPicker(request, request.space.domain)

    def encode() -> Problem:
        plan, _ = picker.prepare(picker.grid.probe[:0])
        objective = (problem := picker.problem(plan)).objective
        X = picker.grid.with_probes(
            picker.grid.first_point(objective.formula), objective.formula.quantities
        )
        plan.evaluator.checked(X, objective.moments(X))
        return problem

    return picker.function.attempt(encode)
