"""The integer program of the ILP-BO paper, for study or for another solver.

It maximises a GP's posterior mean over a grid. The program is *plain*: it has a binary variable for
each value that the distance to each observation can take, and nothing added for speed.
"""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import UnsupportedError
from torch import Tensor

from botorch_ilp.arguments.call import (
    Call,
    Cardinalities,
    Forbidden,
    LinearConstraints,
    SpaceArguments,
)
from botorch_ilp.arguments.request import check_call
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.picking.proofs import checked_problem
from botorch_ilp.problem.acquisitions.formula import Formula
from botorch_ilp.solvers.ilp.highs import write_program
from botorch_ilp.solvers.ilp.plain import TooManyLevelsError, plain_program
from botorch_ilp.solvers.ilp.program import Program

# Solvers have absolute tolerances near 1e-6. Those are too coarse for an outcome whose standard
# deviation is below this.
_MIN_OUTCOME_STD = 1e-2
# Solvers' absolute tolerances are too fine for an outcome whose standard deviation is above this.
_MAX_OUTCOME_STD = 1e6
# Solvers stop at a relative gap near 1e-4. That is too coarse for an optimum that is more than this
# many of the outcome's standard deviations from zero.
_MAX_STDS_FROM_ZERO = 20.0


class OneHotProgram:
    """A maximisation whose best point has the best acquisition value.

    Its first variables are the point. `x3` is 1 where column 3 takes the larger of its two
    values. In a column with more values, `x3_2` is 1 where it takes the third smallest.

    Attributes:
        offset: The acquisition value is `offset + scale * objective`.
        scale: It is 1 and `offset` is 0, unless the outcome's units would defeat a solver's
            tolerances.
    """

    def __init__(self, program: Program, offset: float, scale: float) -> None:
        self._program = program
        self.offset = offset
        self.scale = scale

    def __repr__(self) -> str:
        return f"OneHotProgram({self.num_variables} variables, {self.num_constraints} constraints)"

    @property
    def num_variables(self) -> int:
        return self._program.num_variables

    @property
    def num_constraints(self) -> int:
        return self._program.num_constraints

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the program as MPS or LP, by the extension of `path`."""
        if Path(path).suffix.lower() not in (".mps", ".lp"):
            raise InvalidArgumentError(f"`path` must end in .mps or .lp, got {os.fspath(path)!r}.")
        write_program(self._program, Path(path))


def encode_acqf_ilp(
    acq_function: AcquisitionFunction,
    *,
    margin: int = 0,
    max_distance: int | None = None,
    trust_region: tuple[Tensor, int] | None = None,
    discrete_choices: Sequence[Tensor] | None = None,
    inequality_constraints: LinearConstraints | None = None,
    equality_constraints: LinearConstraints | None = None,
    forbidden: Forbidden | None = None,
    cardinality_constraints: Cardinalities | None = None,
    fixed_features: Mapping[int, float] | None = None,
    X_avoid: Tensor | None = None,
    X_pending: Tensor | None = None,
) -> OneHotProgram:
    """Encode a posterior mean as Eq. 14 of the ILP-BO paper, with nothing added for speed.

    With one lengthscale, `D` bits and `K` observations it has `D + K * (D + 1 - margin)`
    variables and `2 * K` constraints. The arguments are those of `optimize_acqf_ilp`.

    Raises:
        UnsupportedError: The function is not the posterior mean of a supported model, or a
            distance takes too many values to list, as with ARD beyond a dozen bits.
    """
    space = SpaceArguments(
        discrete_choices=discrete_choices,
        inequality_constraints=inequality_constraints,
        equality_constraints=equality_constraints,
        forbidden=forbidden,
        cardinality_constraints=cardinality_constraints,
        fixed_features=fixed_features,
        trust_region=trust_region,
        max_distance=max_distance,
        X_avoid=X_avoid,
    )
    call = Call(
        acq_function=acq_function, space=space, margin=margin, X_pending=X_pending, solver="highs"
    )
    problem = checked_problem(check_call(call))
    offset, scale = _offset_and_scale(problem.objective.formula)
    try:
        program = plain_program(problem, offset, scale)
    except TooManyLevelsError:
        raise UnsupportedError(
            "The plain program lists every value of each distance, and this model's take too "
            "many, as with one lengthscale per column (ARD). Use one lengthscale, or solve with "
            '`optimize_acqf_ilp`, whose solver="highs" refines intervals instead.'
        ) from None
    return OneHotProgram(program, offset, scale)


def _offset_and_scale(posterior_mean: Formula) -> tuple[float, float]:
    """Units for the objective that suit a solver's tolerances.

    They are 0 and 1 if the outcome's own units do. Otherwise the objective is about 0 at the best
    observation, and has a standard deviation of about 1.
    """
    # The mean is a constant plus a weighted sum of GPs. Its maximum is estimated by giving each GP
    # the value of its best observation.
    quantities = posterior_mean.quantities
    constant = quantities.offsets[0]
    weights = quantities.means[0]
    best_terms = [
        (weight * gp.targets).max()
        for weight, gp in zip(weights, quantities.processes, strict=True)
    ]
    estimated_maximum = float(constant + sum(best_terms))

    outcome_std = posterior_mean.spread
    is_far_from_zero = abs(estimated_maximum) > _MAX_STDS_FROM_ZERO * outcome_std
    if not is_far_from_zero and _MIN_OUTCOME_STD <= outcome_std <= _MAX_OUTCOME_STD:
        return 0.0, 1.0
    scale = 2.0 ** round(math.log2(outcome_std))  # A power of two divides exactly.
    return estimated_maximum, scale
