"""A call, as its caller wrote it. Nothing here has been checked yet."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from botorch.acquisition import AcquisitionFunction
from torch import Tensor

from botorch_ilp.problem.arrays import Floats

LinearConstraints = Sequence[tuple[Tensor, Tensor, float]]
NonlinearConstraints = Sequence[tuple[Callable[[Tensor], Tensor | float], bool]]
Forbidden = Sequence[Mapping[int, float | Sequence[float]]]
Cardinalities = Sequence[tuple[Sequence[int] | Tensor, int, int]]
Dims = Mapping[int, Sequence[float] | Tensor]

_OBSERVED = "_botorch_ilp_observed"


@dataclass(frozen=True, eq=False, kw_only=True)
class SpaceArguments:
    """The arguments of `optimize_acqf_ilp` that stay the same from step to step of a loop."""

    choices: Tensor | None = None
    discrete_choices: Sequence[Tensor] | None = None
    bounds: Tensor | None = None
    discrete_dims: Dims | None = None
    cat_dims: Dims | None = None
    fixed_features_list: Sequence[Mapping[int, float]] | None = None
    inequality_constraints: LinearConstraints | None = None
    equality_constraints: LinearConstraints | None = None
    nonlinear_inequality_constraints: NonlinearConstraints | None = None
    forbidden: Forbidden | None = None
    fixed_features: Mapping[int, float] | None = None
    trust_region: tuple[Tensor, int] | None = None
    max_distance: int | None = None
    X_avoid: Tensor | None = None
    cardinality_constraints: Cardinalities | None = None
    semicontinuous_dims: Sequence[int] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Call:
    """All the arguments of `solve_acqf_ilp`.

    The drop-ins for BoTorch's optimisers set three more.

    Attributes:
        needs_reading: Whether a function that we cannot read raises `UnsupportedError`.
        seed: For the local search's starts, and for its choice among equally good points. Without
            one, the same call always gives the same points.
        post_process: Takes `n x q x d` local optima, and gives the feasible batches that may be
            returned in their place.
    """

    acq_function: AcquisitionFunction
    space: SpaceArguments = field(default_factory=SpaceArguments)
    q: int = 1
    max_batch_size: int = 2048
    unique: bool = True
    margin: int = 0
    X_pending: Tensor | None = None
    sequential: bool | None = None
    needs_reading: bool = False
    seed: int | None = None
    post_process: Callable[[Tensor], Tensor] | None = None
    solver: str = "auto"
    time_limit: float | None = None
    options: Mapping[str, Any] | None = None


def set_observed(acq_function: AcquisitionFunction, X: Floats) -> None:
    """Measure margins from `X`, for a function of ours whose model sees only some of the points."""
    setattr(acq_function, _OBSERVED, X)


def get_observed(acq_function: AcquisitionFunction) -> Floats | None:
    return getattr(acq_function, _OBSERVED, None)
