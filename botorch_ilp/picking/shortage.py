"""Tell a space that has no point from a search that had no time to find one."""

from botorch.exceptions import CandidateGenerationError

from botorch_ilp.arguments.constraints import NONLINEAR
from botorch_ilp.arguments.search_space import SearchSpace
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.problem import Solution


def found_point(solution: Solution, space: SearchSpace) -> Floats | None:
    """`None` if it is proved that there is none."""
    if solution.x is None and not solution.is_infeasible:
        raise out_of_time(space)
    return solution.x


def out_of_time(space: SearchSpace) -> CandidateGenerationError:
    suspects = "`margin` or the constraints"
    if space.nonlinear is not None:
        suspects = f"`{NONLINEAR}`, which rejected every point that was tried"
    return CandidateGenerationError(
        "No feasible point was found within `time_limit`, nor a proof that there is none. "
        f"Raise `time_limit`, or loosen {suspects}."
    )
