"""Check the arguments that say which points may be proposed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from botorch_ilp.arguments import constraints, values
from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.restrictions import KnownPoints, Restrictions, check_restrictions
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.space import Space
from botorch_ilp.reading.fixed_features import Embedding


@dataclass(frozen=True, eq=False)
class Choices:
    """The argument `choices`, with the constraints that filter it as BoTorch's would."""

    rows: Tensor
    inequalities: list[tuple[Tensor, Tensor, Tensor | float]]
    fixed: dict[int, float]


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """Points have the model's columns, which `embedding` maps the caller's to.

    `dtype` holds both the model's numbers and the space's, and every value is rounded to it.
    `accepts` stands for the nonlinear constraints, if there are any.
    """

    embedding: Embedding
    domain: Space | Choices
    restrictions: Restrictions
    accepts: Callable[[Floats], bool] | None
    has_fixed_features: bool
    dtype: torch.dtype
    device: torch.device


def given_width(arguments: SpaceArguments) -> tuple[str, int | None]:
    """The argument that lists the space, and its number of columns if it is given."""
    if arguments.choices is not None and arguments.discrete_choices is not None:
        raise InvalidArgumentError(
            "Pass `choices` (whole candidates) or `discrete_choices` (each column's values), "
            "not both."
        )
    if arguments.choices is not None:
        return "choices", values.candidate_rows(arguments.choices).shape[1]
    columns = arguments.discrete_choices
    return "discrete_choices", None if columns is None else values.column_count(columns)


def check_space(
    arguments: SpaceArguments,
    embedding: Embedding,
    known: KnownPoints,
    dtype: torch.dtype,
    device: torch.device,
) -> SearchSpace:
    d = len(embedding.free)
    embedding = replace(embedding, template=values.rounded(embedding.template, dtype))
    restrictions = check_restrictions(arguments, embedding, known, dtype)
    fixed = values.fixed_values(arguments.fixed_features, d)
    domain: Space | Choices
    if arguments.choices is not None:
        inequalities = constraints.as_tensors(arguments.inequality_constraints, d)
        domain = Choices(arguments.choices, inequalities, fixed)
    else:
        columns = values.restrict_columns(
            values.grid_columns(arguments.discrete_choices, dtype), fixed
        )
        domain = Space.of(embedding.widen_columns(columns))
    tests = constraints.nonlinear_tests(arguments.nonlinear_inequality_constraints)
    answers: dict[bytes, bool] = {}

    def accepts(x: Floats) -> bool:
        if (key := x.tobytes()) not in answers:
            point = torch.tensor(x[embedding.free], dtype=dtype, device=device)
            answers[key] = all(test(point.clone()) for test in tests)
        return answers[key]

    return SearchSpace(
        embedding, domain, restrictions, accepts if tests else None, bool(fixed), dtype, device
    )


def check_plain_space(arguments: SpaceArguments, d: int, taken: Floats, margin: int) -> SearchSpace:
    """A space of `d` columns without a model, `margin` away from the `taken` points."""
    name, width = given_width(arguments)
    if width is None:
        arguments = replace(arguments, discrete_choices=[torch.arange(2)] * d)
    elif width != d:
        raise InvalidArgumentError(
            f"`{name}` has {width} columns, but `d` is {d}. Give one for each."
        )
    known = KnownPoints(taken, taken[:0], None, margin, unique=True)
    embedding = Embedding(np.zeros(d), np.arange(d))
    return check_space(arguments, embedding, known, torch.float64, torch.device("cpu"))
