"""Run the HiGHS solver on a `Program`, so that deadlines and Ctrl-C are obeyed.

`highspy` is slow to import and most calls never need it, so it is imported on first use.
"""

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

# HiGHS stops once its bound is this close to its best solution. Objectives are scaled so that this
# is well inside the tolerance of a proof.
ABSOLUTE_GAP = 1e-4

# The options of every run, unless they are overridden.
_DEFAULT_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": ABSOLUTE_GAP,
    "small_matrix_value": 1e-12,
}
# Patterns for the options that a caller may set to any value. They change what HiGHS prints, how it
# searches or when it stops, and never what its bound means.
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
# The options that a caller may lower from their defaults, but not raise.
_GAP_OPTIONS = ("mip_abs_gap", "mip_rel_gap")

# A run gets this long even past the deadline, since many programs are solved at once.
_MIN_SECONDS = 0.05
# The calling thread waits for HiGHS in steps of this length, between which Ctrl-C can reach it.
_POLL_SECONDS = 0.02
# After HiGHS has been told to stop, it has this long to return before it is abandoned.
_GRACE_SECONDS = 0.3


@dataclass(frozen=True, eq=False)
class HighsResult:
    """What one run of HiGHS has shown about a program, which it maximises.

    Attributes:
        solution: The value of each variable in the best solution, if HiGHS has one. It is always
            `None` for a linear relaxation.
        bound: No solution exceeds both this and the run's cutoff, within HiGHS's tolerances. It is
            `-inf` if none exceeds the cutoff, and `inf` if nothing is known.
        nodes: The number of branch-and-bound nodes that HiGHS searched.
        is_finished: Whether HiGHS reached the optimum, or showed that nothing exceeds the cutoff.
    """

    solution: Floats | None
    bound: float
    nodes: int
    is_finished: bool


def is_harmless(name: str, value: Any) -> bool:
    """Whether HiGHS's bound still serves a proof if a caller sets this option to this value."""
    if name in _GAP_OPTIONS:
        return isinstance(value, Real) and value <= _DEFAULT_OPTIONS[name]
    return any(fnmatchcase(name, pattern) for pattern in HARMLESS_OPTIONS)


def new_highs(options: Mapping[str, object]) -> "highspy.Highs":
    """A solver with our default options, and then these.

    Raises:
        ValueError: HiGHS refuses an option. The message is its name and its value.
    """
    with one_off_work():
        import highspy

    highs = highspy.Highs()
    for name, value in {**_DEFAULT_OPTIONS, **options}.items():
        try:
            is_refused = highs.setOptionValue(name, value) == highspy.HighsStatus.kError
        except TypeError:
            is_refused = True
        if is_refused:
            raise ValueError(f"{name}={value!r}")
    return highs


def write_program(program: Program, path: Path) -> None:
    """Write a program to a file, in the format that the path's extension names."""
    highs = new_highs({})
    import highspy

    lp = program.to_highs()
    lp.col_names_ = program.variable_names()
    lp.row_names_ = [f"r{row}" for row in range(program.num_constraints)]
    highs.passModel(lp)
    path.touch()  # Python's error says why a path cannot be written, and HiGHS's does not.
    if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
        raise OSError(f"HiGHS could not write {path}.")


def run_highs(
    program: Program, budget: Budget, cutoff: float = -math.inf, is_relaxed: bool = False
) -> HighsResult:
    """Maximise a program within the budget's time, and with its options for HiGHS.

    Args:
        cutoff: HiGHS may discard solutions whose objective does not exceed this.
        is_relaxed: Whether to solve the linear relaxation, which gives only a bound.
    """
    seconds = max(budget.seconds_left, _MIN_SECONDS)
    # HiGHS minimises minus the objective, so the cutoff and the bounds change sign.
    highs = new_highs({"time_limit": seconds, "objective_bound": -cutoff, **budget.highs})
    highs.passModel(program.to_highs(is_negated=True, is_relaxed=is_relaxed))
    if not _run_in_thread(highs, seconds):
        return HighsResult(solution=None, bound=math.inf, nodes=0, is_finished=False)
    return _read_result(highs, is_relaxed)


def _read_result(highs: "highspy.Highs", is_relaxed: bool) -> HighsResult:
    """The result of a run that has returned, in which HiGHS minimised minus the objective."""
    from highspy import HighsModelStatus as Status

    status = highs.getModelStatus()
    info = highs.getInfo()
    nodes = max(info.mip_node_count, 0)
    if status in (Status.kInfeasible, Status.kObjectiveBound):
        return HighsResult(solution=None, bound=-math.inf, nodes=nodes, is_finished=True)
    is_finished = status == Status.kOptimal
    if is_relaxed:
        bound = -info.objective_function_value if is_finished else math.inf
        return HighsResult(solution=None, bound=bound, nodes=nodes, is_finished=is_finished)

    # The bound of an unfinished run is trusted only if a limit stopped it after its first node.
    was_stopped = status in (Status.kTimeLimit, Status.kInterrupt, Status.kSolutionLimit)
    has_bound = is_finished or (was_stopped and nodes > 0)
    solution = highs.getSolution()
    return HighsResult(
        solution=np.array(solution.col_value) if solution.value_valid else None,
        bound=-info.mip_dual_bound if has_bound else math.inf,
        nodes=nodes,
        is_finished=is_finished,
    )


def _run_in_thread(highs: "highspy.Highs", seconds: float) -> bool:
    """Run HiGHS for about so many seconds, and say whether it returned.

    Python handles Ctrl-C only in the main thread, and not while that is inside HiGHS. So HiGHS runs
    in a new thread, and is told to stop when the wait for it ends, for whatever reason. A new
    thread also lets each run choose its number of threads.
    """
    is_cancelled = threading.Event()
    has_returned = threading.Event()

    def interrupt_if_cancelled(event: "highspy.HighsCallbackEvent") -> None:
        if is_cancelled.is_set():
            event.interrupt()

    def run() -> None:
        try:
            highs.run()
        finally:
            has_returned.set()

    highs.cbMipInterrupt += interrupt_if_cancelled
    highs.cbSimplexInterrupt += interrupt_if_cancelled
    try:
        threading.Thread(target=run, name="botorch_ilp HiGHS").start()
        while not has_returned.wait(_POLL_SECONDS) and seconds > 0:
            seconds -= _POLL_SECONDS
    finally:
        is_cancelled.set()
        has_returned.wait(_GRACE_SECONDS)
    return has_returned.is_set()
