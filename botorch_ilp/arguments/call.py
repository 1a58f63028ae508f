"""A call, as its caller wrote it. Nothing here has been checked yet."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from botorch.acquisition import AcquisitionFunction
from torch import Tensor

from botorch_ilp.problem.arrays import Floats

# Tuples `(indices, coefficients, rhs)`, as in BoTorch.
LinearConstraints = Sequence[tuple[Tensor, Tensor, float]]
# Pairs `(callable, is_intra_point)`, as in BoTorch.
NonlinearConstraints = Sequence[tuple[Callable[[Tensor], Tensor | float], bool]]
# Dicts `{column: value or values}`. A point that matches every entry of one dict is excluded.
Forbidden = Sequence[Mapping[int, float | Sequence[float]]]
# Tuples of some columns, and the minimum and the maximum number of them that are not zero.
Cardinalities = Sequence[tuple[Sequence[int] | Tensor, int, int]]
# The allowed values of each discrete column.
Dims = Mapping[int, Sequence[float] | Tensor]

# The attribute of an acquisition function under which `set_observed` stores its points.
_OBSERVED_ATTRIBUTE = "_botorch_ilp_observed"


@dataclass(frozen=True, eq=False, kw_only=True)
class SpaceArguments:
    """The arguments that describe the search space. `optimize_acqf_ilp` documents each of them.

    They are those that stay the same from step to step of an optimisation loop.
    """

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
    """All the arguments of `solve_acqf_ilp`, and three that only `botorch_ilp.optim` sets.

    Attributes:
        needs_reading: Whether to raise `UnsupportedError` if the acquisition function cannot be
            *read*, that is, rebuilt as a formula from its model's parameters. Otherwise such a
            function is called as a black box.
        beats_sequential: Whether a joint batch must be no worse than the sequential one. Finding
            that one takes several times as long as the joint search itself.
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
    beats_sequential: bool = True
    seed: int | None = None
    post_process: Callable[[Tensor], Tensor] | None = None
    solver: str = "auto"
    time_limit: float | None = None
    options: Mapping[str, Any] | None = None


def set_observed(acq_function: AcquisitionFunction, X: Floats) -> None:
    """Has `margin` and `max_distance` measured from the `n x d` points `X`.

    By default they are measured from the model's training inputs. That is wrong for a model that
    was trained on only some of the observed points, as `ILPBO`'s may be.
    """
    setattr(acq_function, _OBSERVED_ATTRIBUTE, X)


def get_observed(acq_function: AcquisitionFunction) -> Floats | None:
    """The points that `set_observed` stored on this function, if any."""
    return getattr(acq_function, _OBSERVED_ATTRIBUTE, None)
