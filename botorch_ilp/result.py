"""What `solve_acqf_ilp` returns."""

from dataclasses import dataclass

from torch import Tensor

from botorch_ilp.problem.status import Status


@dataclass(frozen=True, eq=False)
class ILPResult:
    """The candidates, and what is proved about them.

    Attributes:
        candidates: `q x d`, in the order in which they were picked.
        values: The `q` acquisition values, each given the earlier picks.
        upper_bounds: `q` values that no feasible point exceeds, `inf` where none is known.
        gaps: `upper_bounds - values`.
        certified: Whether every pick is proved: no feasible point is better by more than 1e-6 of
            the outcome's standard deviation, or by 1e-6 for probabilities and logarithms. With a
            continuous column, that is 1e-3.
        solver: `"bnb"`, `"highs"`, `"enumeration"` or `"local_search"`.
        nodes: The nodes searched, or the points enumerated.
        seconds: The duration of the call.
        message: Why the result is not certified, and what to try. Empty when it is.
        statuses: Why each pick ended. `certified` is true when all are `"optimal"`.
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
