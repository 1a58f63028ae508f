"""Drive the search: rounds of nodes, shared between threads, with local search in between."""

import copy
import math
import time
from concurrent.futures import ThreadPoolExecutor

from botorch_ilp.problem.problem import Problem, Solution
from botorch_ilp.solvers.bnb.model import Model, build_model
from botorch_ilp.solvers.bnb.node import SHARE
from botorch_ilp.solvers.bnb.worker import Worker, root_node
from botorch_ilp.solvers.ilp.feasibility import find_feasible_point
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.local_search import LocalSearch
from botorch_ilp.solvers.settings import Settings, clock_stopped

# Multiplications in a round: about ten milliseconds. Rounds are counted in nodes and never in
# seconds, so that a proof's point does not depend on timing.
_ROUND_COST = 3e7
# A proof is out of reach when the tree closed so far suggests this many times the time left.
_OUT_OF_REACH = 1e3


def solve_bnb(problem: Problem, settings: Settings) -> Solution:
    """Prove the optimum, or return the best point and a true bound at the deadline."""
    model, merged = build_model(problem)
    first = Worker(problem, model, merged)
    first.take(root_node(problem, model, merged))
    with clock_stopped():
        first.load()
    first.search(_round_nodes(model))
    workers = [first]
    if first.size:
        workers += [Worker(problem, model, merged) for _ in range(settings.threads - 1)]
        _search_in_rounds(problem, workers, settings)
    return first.incumbent.solution(_open_bound(workers), _nodes(workers), "bnb")


def _round_nodes(model: Model) -> int:
    levels, rows = model.rows.table.shape
    return max(4, int(_ROUND_COST / ((levels + 2 * len(model.features.whitening)) * (rows + 64))))


def _nodes(workers: list[Worker]) -> int:
    return sum(worker.nodes for worker in workers)


def _open_bound(workers: list[Worker]) -> float:
    bounds = [worker.node_bounds().max() for worker in workers if worker.size]
    return float(max(bounds, default=-math.inf))


def _search_in_rounds(problem: Problem, workers: list[Worker], settings: Settings) -> None:
    incumbent, budget = workers[0].incumbent, _round_nodes(workers[0].model)
    local_search = LocalSearch(problem, incumbent)
    start, rounds = time.perf_counter(), 0
    with ThreadPoolExecutor(len(workers)) as pool:
        while settings.seconds_left and any(worker.size for worker in workers):
            rounds += 1
            if rounds >= 4 and math.isqrt(rounds) ** 2 == rounds:
                local_search.climb_once(settings)
            if rounds == 16 and incumbent.point is None:
                found = find_feasible_point(problem.space, problem.constraints, settings.share(0.5))
                incumbent.offer(found.point)
                for worker in workers if found.is_infeasible else ():
                    worker.size = 0
            if _is_out_of_reach(workers, time.perf_counter() - start, settings):
                local_search.climb_once(settings)
            _share_out(workers, incumbent)
            others = [pool.submit(worker.search, budget) for worker in workers[1:]]
            workers[0].search(budget)
            for other, worker in zip(others, workers[1:], strict=True):
                other.result()
                if worker.incumbent.score > incumbent.score:
                    incumbent.offer(worker.incumbent.point)
            incumbent.report(lambda: _open_bound(workers), _nodes(workers))


def _share_out(workers: list[Worker], incumbent: Incumbent) -> None:
    """Tell every worker the best point, and give each idle one half of the fullest stack."""
    for worker in workers[1:]:
        worker.incumbent = copy.copy(incumbent)
    for worker in workers:
        fullest = max(workers, key=lambda other: other.size)
        if not worker.size and fullest.size > 1:
            nodes = fullest.open_nodes.copy()
            worker.take(nodes[0::2])
            fullest.take(nodes[1::2])


def _is_out_of_reach(workers: list[Worker], seconds: float, settings: Settings) -> bool:
    closed = 1 - sum(worker.open_nodes[:, SHARE].sum() for worker in workers)
    is_settled = seconds > 0.05 * settings.seconds_left
    return is_settled and seconds > _OUT_OF_REACH * closed * settings.seconds_left
