"""Run HiGHS so that deadlines and Ctrl-C are obeyed."""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from botorch_ilp.clock import one_off_work
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.ilp.program import Program

if TYPE_CHECKING:
    import highspy

# Objectives are scaled so that this gap is well inside the tolerance.
ABSOLUTE_GAP = 1e-4

_DEFAULTS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": ABSOLUTE_GAP,
    "small_matrix_value": 1e-12,
}
# They change what HiGHS prints, how it searches or when it stops, and never what its bound means.
HARMLESS_OPTIONS = (
    "log_*",
    "mip_allow_cut_separation_at_nodes",
    "mip_allow_restart",
    "mip_detect_symmetry",
    "mip_heuristic_*",
    "mip_lp_age_limit",
    "mip_max_improving_sols",
    "mip_max_leaves",
    "mip_max_nodes",
    "mip_max_stall_nodes",
    "mip_min_logging_interval",
    "mip_pool_*",
    "mip_pscost_minreliable",
    "mip_report_level",
    "output_flag",
    "parallel",
    "presolve",
    "random_seed",
    "simplex_strategy",
    "threads",
    "time_limit",
)
_GAPS = ("mip_abs_gap", "mip_rel_gap")
_POLL_SECONDS = 0.02
# Even past the deadline, a program that HiGHS solves at once is worth solving.
_LEAST_SECONDS = 0.05
_GRACE_SECONDS = 0.3


@dataclass(frozen=True, eq=False)
class Outcome:
    """No solution exceeds both `bound` and the cutoff. `solution` is the best one found."""

    solution: Floats | None
    bound: float
    nodes: int
    is_finished: bool


def is_harmless(name: str, value: Any) -> bool:
    """A gap may be narrowed too."""
    if name in _GAPS:
        return isinstance(value, Real) and value <= _DEFAULTS[name]
    return any(fnmatchcase(name, pattern) for pattern in HARMLESS_OPTIONS)


def new_highs(options: Mapping[str, object]) -> "highspy.Highs":
    """Raises `ValueError` with the name of an option that HiGHS refuses."""
    with one_off_work():
        import highspy

    highs = highspy.Highs()
    for name, value in {**_DEFAULTS, **options}.items():
        try:
            is_refused = highs.setOptionValue(name, value) == highspy.HighsStatus.kError
        except TypeError:
            is_refused = True
        if is_refused:
            raise ValueError(f"{name}={value!r}")
    return highs


def write_program(program: Program, path: Path) -> None:
    highs, lp = new_highs({}), program.to_highs()
    import highspy

    lp.col_names_ = program.names()
    lp.row_names_ = [f"r{row}" for row in range(program.num_constraints)]
    highs.passModel(lp)
    path.touch()  # Python's error says why a path cannot be written, and HiGHS's does not.
    if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
        raise OSError(f"HiGHS could not write {path}.")


def run_highs(
    program: Program, budget: Budget, cutoff: float = -math.inf, is_relaxed: bool = False
) -> Outcome:
    seconds = max(budget.seconds_left, _LEAST_SECONDS)
    highs = new_highs({"time_limit": seconds, "objective_bound": -cutoff, **budget.highs})
    from highspy import HighsModelStatus as Status

    highs.passModel(program.to_highs(-1.0, is_relaxed))
    if not _run_in_thread(highs, seconds):
        return Outcome(None, math.inf, 0, is_finished=False)
    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    nodes = max(info.mip_node_count, 0)
    if status in (Status.kInfeasible, Status.kObjectiveBound):
        return Outcome(None, -math.inf, nodes, is_finished=True)
    is_finished = status == Status.kOptimal
    if is_relaxed:
        bound = -info.objective_function_value if is_finished else math.inf
        return Outcome(None, bound, nodes, is_finished)
    was_stopped = status in (Status.kTimeLimit, Status.kInterrupt, Status.kSolutionLimit)
    bound = -info.mip_dual_bound if is_finished or (was_stopped and nodes) else math.inf
    found = np.array(solution.col_value) if solution.value_valid else None
    return Outcome(found, bound, nodes, is_finished)


def _run_in_thread(highs: "highspy.Highs", seconds: float) -> bool:
    """Whether HiGHS returned. A thread of its own also lets each run choose its thread count."""
    cancelled, returned = threading.Event(), threading.Event()

    def obey(event: "highspy.HighsCallbackEvent") -> None:
        if cancelled.is_set():
            event.interrupt()

    def run() -> None:
        try:
            highs.run()
        finally:
            returned.set()

    highs.cbMipInterrupt += obey
    highs.cbSimplexInterrupt += obey
    try:
        threading.Thread(target=run, name="botorch_ilp HiGHS").start()
        while not returned.wait(_POLL_SECONDS) and seconds > 0:
            seconds -= _POLL_SECONDS
    finally:
        cancelled.set()
        returned.wait(_GRACE_SECONDS)
    return returned.is_set()
