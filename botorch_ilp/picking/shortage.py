"""Tell a space that has no point from a search that had no time to find one."""

from collections.abc import Sequence

from botorch.exceptions import CandidateGenerationError

from botorch_ilp.arguments.constraints import NONLINEAR
from botorch_ilp.arguments.search_space import SearchSpace
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.problem import Solution


def found_point(
    solution: Solution, space: SearchSpace, across: Sequence[str] = ()
) -> Floats | None:
    """`None` if it is proved that there is none. `across` names the constraints on a batch."""
    if solution.x is None and not solution.is_infeasible:
        raise out_of_time(space, across)
    return solution.x


def out_of_time(space: SearchSpace, across: Sequence[str] = ()) -> CandidateGenerationError:
    suspects = "`margin` or the constraints"
    if space.nonlinear is not None:
        suspects = f"`{NONLINEAR}`, which rejected every point that was tried"
    if across:
        names = ", ".join(f"`{name}`" for name in across)
        suspects = f"the constraints that span the batch ({names}), or else {suspects}"
    return CandidateGenerationError(
        "No feasible point was found within `time_limit`, nor a proof that there is none. "
        f"Loosen {suspects}, or raise `time_limit`."
    )
