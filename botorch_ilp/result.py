"""What `solve_acqf_ilp` returns."""

from dataclasses import dataclass

from torch import Tensor

from botorch_ilp.problem.status import Status


@dataclass(frozen=True, eq=False)
class ILPResult:
    """The candidates, and what is proved about them.

    Attributes:
        candidates: `q x d`, in the order in which they were picked.
        values: The `q` acquisition values, each given the earlier candidates.
        upper_bounds: `q` values that no feasible point exceeds, `inf` where none is known.
        gaps: `upper_bounds - values`.
        certified: Whether every candidate is proved optimal, that is, no feasible point is better
            by more than the tolerance. By default that is 1e-6, or 1e-3 with a continuous column.
            Its unit is the outcome's standard deviation, or 1 for probabilities and logarithms.
        solver: `"bnb"`, `"highs"`, `"enumeration"` or `"local_search"`.
        nodes: The number of branch-and-bound nodes searched, or of points enumerated.
        seconds: The duration of the call.
        message: Why the result is not certified, and what to try. Empty when it is.
        statuses: For each candidate, whether it is proved optimal, or why not. `certified` is true
            when all are `"optimal"`.
    """

    candidates: Tensor
    values: Tensor
    upper_bounds: Tensor
    gaps: Tensor
    certified: bool
    solver: str
    nodes: int
    seconds: float
    message: str = ""
    statuses: tuple[Status, ...] = ()
