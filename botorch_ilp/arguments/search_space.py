"""Check the arguments that say which points may be proposed, and gather them in a `SearchSpace`.

One of three arguments gives the space: `choices`, `discrete_choices` or `bounds`. They are in the
caller's `d` columns, which are fewer than the model's if a `FixedFeatureAcquisitionFunction` hides
some. An `Embedding` maps the caller's columns to the model's.

A semicontinuous column is either zero or within its bounds, and its *dose* is the value within its
bounds that is nearest to zero. A *pattern* is a dict of `fixed_features_list` as a row of values,
which is infinite in the columns that the dict leaves free. A *margin* is the number of discrete
columns in which a point must differ from each known one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from botorch_ilp.arguments import constraints, values
from botorch_ilp.arguments.bounds import Box, check_bounds
from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.mixtures import SEMICONTINUOUS, count_rows
from botorch_ilp.arguments.restrictions import KnownPoints, Restrictions, check_restrictions
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import clear_of_limits
from botorch_ilp.problem.domain.region import LinearRows
from botorch_ilp.problem.domain.scale import Scale
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.domain.sparsity import CountRows, GapRows
from botorch_ilp.problem.domain.tightening import tightened
from botorch_ilp.reading.fixed_features import Embedding
from botorch_ilp.solvers.budget import UNLIMITED, Budget

# The arguments that can give the space, each with the words that an error describes it in.
_SPACE_ARGUMENTS = {
    "choices": "whole candidates",
    "discrete_choices": "each column's values",
    "bounds": "a box",
}
# The arguments that mean something only together with `bounds`.
_NEED_BOUNDS = ("discrete_dims", "cat_dims", "fixed_features_list", SEMICONTINUOUS)
# `choices` may be huge, so it is checked for NaN in chunks of about this many entries.
_ENTRIES_PER_CHUNK = 2**21
# The share of the call's remaining time that may be spent on tightening loose bounds.
_TIGHTENING_TIME_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Choices:
    """The argument `choices`, with the constraints that filter it as BoTorch's optimiser would.

    Attributes:
        rows: The `n x d` candidates, in the caller's columns and dtype.
        inequalities: The checked `inequality_constraints`.
        fixed: The checked `fixed_features`.
    """

    rows: Tensor
    inequalities: list[constraints.TensorInequality]
    fixed: dict[int, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchSpace:
    """Everything that decides whether a point may be proposed. Points have the model's columns.

    Attributes:
        embedding: Maps the caller's columns to the model's.
        domain: Each column's values, or else a list of whole candidates.
        restrictions: The constraints, the margins and the points to avoid.
        scale: Says how near two continuous values must be to count as the same.
        nonlinear: Gives a vector with the value of each nonlinear constraint at a point. The point
            is feasible if all are at least zero. `None` if there are no such constraints.
        patterns: One to a row, of which a point must match one. `None` if any point will do.
        has_fixed_features: Whether `fixed_features` fixes any column.
        dtype: Holds both the model's numbers and the space's. Every value is rounded to it.
        device: Where the candidates are returned.
        is_overdue: Says whether the call's time is up.
    """

    embedding: Embedding
    domain: Space | Choices
    restrictions: Restrictions
    scale: Scale
    nonlinear: Callable[[Floats], Floats] | None
    patterns: Floats | None
    has_fixed_features: bool
    dtype: torch.dtype
    device: torch.device
    is_overdue: Callable[[], bool]

    def keeps_nonlinear(self, x: Floats) -> bool:
        """Whether one point meets the nonlinear constraints."""
        return self.nonlinear is None or bool((self.nonlinear(x) >= 0).all())

    def domain_after(self, picks: Floats) -> Domain:
        """The feasible points for the candidate that follows the batch's `n x d` `picks`."""
        assert isinstance(self.domain, Space)
        return Domain(
            space=self.domain,
            region=self.restrictions.region(picks),
            scale=self.scale,
            nonlinear=self.nonlinear,
            patterns=self.patterns,
            is_overdue=self.is_overdue,
        )

    def rounded(self, domain: Domain, x: Floats) -> Floats:
        """The feasible point `x`, rounded to `dtype`.

        Rounding could take a point that lies on an inequality's boundary across it. So the point is
        first moved a little inwards, unless that makes it infeasible in some other way.
        """
        nearest = values.rounded(x, self.dtype)
        inside = values.rounded(clear_of_limits(domain, x), self.dtype)
        has_moved = (inside != nearest).any()
        if has_moved and domain.keeps_explicit(inside[None])[0] and domain.keeps_nonlinear(inside):
            return inside
        return nearest


class GivenWidth(NamedTuple):
    """The argument that gives the space, and its number of columns.

    If no argument does, the name is "discrete_choices" and the width is `None`.
    """

    name: str
    width: int | None


def given_width(arguments: SpaceArguments) -> GivenWidth:
    """Checks that at most one argument gives the space, and that it has the right form."""
    given = [name for name in _SPACE_ARGUMENTS if getattr(arguments, name) is not None]
    if len(given) > 1:
        first, second = (f"`{name}` ({_SPACE_ARGUMENTS[name]})" for name in given[:2])
        raise InvalidArgumentError(f"Pass {first} or {second}, not both.")
    if arguments.bounds is not None:
        return GivenWidth("bounds", check_bounds(arguments.bounds).shape[1])
    for name in _NEED_BOUNDS:
        if getattr(arguments, name) is not None:
            raise InvalidArgumentError(
                f"`{name}` needs 2 x d `bounds` in place of `choices` or `discrete_choices`."
            )
    if arguments.choices is not None:
        _check_choices(arguments.choices)
        return GivenWidth("choices", arguments.choices.shape[1])
    if arguments.discrete_choices is not None:
        return GivenWidth("discrete_choices", values.column_count(arguments.discrete_choices))
    return GivenWidth("discrete_choices", None)


def _check_choices(choices: Any) -> None:
    if not isinstance(choices, Tensor) or choices.ndim != 2:
        got = tuple(choices.shape) if isinstance(choices, Tensor) else type(choices).__name__
        raise InvalidArgumentError(
            f"`choices` must be a non-empty n x d tensor, one row per candidate, got {got}. "
            "Use `torch.as_tensor`, or `discrete_choices` for the allowed values of each column."
        )
    if choices.is_complex() or choices.layout != torch.strided:
        raise InvalidArgumentError("`choices` must be a dense tensor of real numbers.")
    rows_per_chunk = 1 + _ENTRIES_PER_CHUNK // max(choices.shape[1], 1)
    chunks = choices.split(rows_per_chunk)
    if choices.is_floating_point() and not all(chunk.isfinite().all() for chunk in chunks):
        raise InvalidArgumentError("`choices` holds NaN or infinity. Remove those rows.")


def check_space(
    arguments: SpaceArguments,
    embedding: Embedding,
    known: KnownPoints,
    dtype: torch.dtype,
    device: torch.device,
    inter_point: LinearRows,
    budget: Budget,
) -> SearchSpace:
    """Checks the space and its constraints, and tightens any bounds that the constraints imply.

    Args:
        arguments: The space, which `given_width` has accepted, and the constraints on one point.
        embedding: Maps the caller's columns to the model's.
        known: The observed and the pending points.
        dtype: The candidates' dtype.
        device: The candidates' device.
        inter_point: The linear constraints across a batch, which may tighten the bounds too.
        budget: The call's time.
    """
    # The template holds the values of the hidden columns, and `free` lists the others.
    embedding = replace(embedding, template=values.rounded(embedding.template, dtype))
    restrictions = check_restrictions(arguments, embedding, known, dtype)
    fixed_features = values.fixed_values(arguments.fixed_features, len(embedding.free))
    columns = _check_columns(arguments, fixed_features, embedding, dtype)

    # A column whose values come right up to zero cannot count towards a minimum. `pad` then adds
    # zeros for the hidden columns, and `GapRows` excludes the values between zero and each dose.
    cardinalities = count_rows(arguments.cardinality_constraints, columns.touches_zero)
    cardinalities = cardinalities.mapped(embedding.pad)
    doses = embedding.pad(columns.doses[None])[0]
    all_constraints = (*restrictions.constraints, cardinalities, GapRows(SEMICONTINUOUS, doses))
    restrictions = replace(restrictions, constraints=all_constraints)

    domain = columns.domain
    if isinstance(domain, Space):
        if domain.continuous:
            groups = [group for group in all_constraints if isinstance(group, LinearRows)]
            linear = LinearRows.join(groups, domain.d)
            must_keep = _values_to_keep(cardinalities, doses, columns.patterns)
            is_overdue = budget.share(_TIGHTENING_TIME_SHARE).is_spent
            domain = tightened(domain, linear, inter_point, must_keep, is_overdue)
        domain = replace(domain, values=values.rounded(domain.values, dtype))
        scale = Scale.of(domain, torch.finfo(dtype).eps, doses)
    else:
        scale = Scale(widths=np.zeros(len(doses)), doses=doses)

    has_continuous_columns = bool(scale.widths.any())  # Discrete columns have no width.
    return SearchSpace(
        embedding=embedding,
        domain=domain,
        restrictions=restrictions,
        scale=scale,
        nonlinear=_cached_nonlinear(arguments, embedding, dtype, device, has_continuous_columns),
        patterns=columns.patterns,
        has_fixed_features=bool(fixed_features),
        dtype=dtype,
        device=device,
        is_overdue=budget.is_spent,
    )


def check_plain_space(
    arguments: SpaceArguments, d: int, taken: Floats, margin: int, budget: Budget = UNLIMITED
) -> SearchSpace:
    """`check_space` where there is no model, in float64. The default space is `{0, 1}^d`.

    Its points differ from each of the `n x d` points `taken` in at least `margin` discrete columns.
    """
    name, width = given_width(arguments)
    if width is None:
        arguments = replace(arguments, discrete_choices=[torch.arange(2)] * d)
    elif width != d:
        raise InvalidArgumentError(
            f"`{name}` has {width} columns, but `d` is {d}. Give one for each."
        )
    # There is no acquisition function that could hold pending points.
    known = KnownPoints(observed=taken, held=taken[:0], X_pending=None, margin=margin, unique=True)
    return check_space(
        arguments,
        embedding=Embedding(template=np.zeros(d), free=np.arange(d)),
        known=known,
        dtype=torch.float64,
        device=torch.device("cpu"),
        inter_point=LinearRows.join([], d),
        budget=budget,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Columns:
    """The space before its constraints are applied.

    Attributes:
        domain: Each column's values, or else a list of whole candidates.
        patterns: One pattern to a row, in the model's columns, or `None` if any point will do.
        doses: For each of the caller's columns, its dose if it has one, and otherwise zero.
        touches_zero: For each of the caller's columns, whether it takes values arbitrarily near 0.
    """

    domain: Space | Choices
    patterns: Floats | None
    doses: Floats
    touches_zero: Bools


def _check_columns(
    arguments: SpaceArguments,
    fixed_features: dict[int, float],
    embedding: Embedding,
    dtype: torch.dtype,
) -> _Columns:
    if arguments.bounds is not None:
        return _check_box(arguments, fixed_features, embedding, dtype)
    d = len(embedding.free)
    domain: Space | Choices
    if arguments.choices is not None:
        inequalities = constraints.as_tensors(arguments.inequality_constraints, d)
        domain = Choices(arguments.choices, inequalities, fixed_features)
    else:
        columns = values.grid_columns(arguments.discrete_choices, dtype)
        for i, value in fixed_features.items():
            columns[i] = np.array([values.one_of("fixed_features", i, columns[i], value)])
        domain = Space.of(embedding.widen_columns(columns))
    return _Columns(
        domain=domain, patterns=None, doses=np.zeros(d), touches_zero=np.zeros(d, dtype=bool)
    )


def _check_box(
    arguments: SpaceArguments,
    fixed_features: dict[int, float],
    embedding: Embedding,
    dtype: torch.dtype,
) -> _Columns:
    box = Box(arguments, dtype)
    for rule in constraints.forbidden_rules(arguments.forbidden, len(box.columns)):
        continuous_in_rule = box.continuous & rule.keys()
        if continuous_in_rule:
            raise InvalidArgumentError(
                f"`forbidden` names the continuous column {min(continuous_in_rule)}, but takes "
                "discrete ones only. List its values in `discrete_dims`, or use a constraint."
            )
    box.fix(fixed_features)
    patterns = box.apply_fixed_features_list(arguments.fixed_features_list)
    if patterns is not None:
        # A pattern sets none of the columns that the caller does not see.
        nothing_set = np.full(len(embedding.template), np.inf)
        patterns = replace(embedding, template=nothing_set).widen(patterns)

    continuous = embedding.free[sorted(box.continuous)].tolist()
    space = Space.of(embedding.widen_columns(box.columns), continuous)
    lower, upper = space.bounds[:, embedding.free]
    includes_zero = (lower <= 0) & (upper >= 0)
    touches_zero = space.is_continuous[embedding.free] & includes_zero & (box.doses == 0)
    return _Columns(domain=space, patterns=patterns, doses=box.doses, touches_zero=touches_zero)


def _values_to_keep(cardinalities: CountRows, doses: Floats, patterns: Floats | None) -> Floats:
    """`k x d` values that tightening must leave within the bounds. Infinity stands for none.

    They are the values that other constraints refer to: zero and the dose in each column that is
    semicontinuous or in a cardinality constraint, and the patterns.
    """
    refers_to_zero = cardinalities.members.any(axis=0) | (doses != 0)
    must_keep = np.where(refers_to_zero, [np.zeros(len(doses)), doses], np.inf)
    if patterns is None:
        return must_keep
    return np.vstack([must_keep, patterns])


def _cached_nonlinear(
    arguments: SpaceArguments,
    embedding: Embedding,
    dtype: torch.dtype,
    device: torch.device,
    has_continuous_columns: bool,
) -> Callable[[Floats], Floats] | None:
    """`SearchSpace.nonlinear`. The caller's functions may be slow, so each point is asked once.

    With continuous columns every constraint is evaluated, for SLSQP. Otherwise the first broken one
    ends the evaluation. The cache lasts for one call.
    """
    slacks = constraints.nonlinear_slacks(arguments.nonlinear_inequality_constraints)
    if not slacks:
        return None
    cache: dict[bytes, Floats] = {}

    def nonlinear(x: Floats) -> Floats:
        key = x.tobytes()
        if key not in cache:
            point = torch.tensor(x[embedding.free], dtype=dtype, device=device)
            cache[key] = constraints.slacks_at(slacks, point, has_continuous_columns)
        return cache[key]

    return nonlinear
