"""Check the arguments that say which points may be proposed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from botorch_ilp.arguments import constraints, values
from botorch_ilp.arguments.bounds import Box, box
from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.mixtures import DOSES, count_rows
from botorch_ilp.arguments.restrictions import KnownPoints, Restrictions, check_restrictions
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import clear_of_limits
from botorch_ilp.problem.domain.region import LinearRows
from botorch_ilp.problem.domain.scale import Scale
from botorch_ilp.problem.domain.space import Space
from botorch_ilp.problem.domain.sparsity import CountRows, GapRows
from botorch_ilp.problem.domain.tightening import tightened
from botorch_ilp.reading.fixed_features import Embedding
from botorch_ilp.solvers.budget import UNLIMITED, Budget

_KINDS = {
    "choices": "whole candidates",
    "discrete_choices": "each column's values",
    "bounds": "a box",
}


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
    `scale`, `nonlinear`, `patterns` and `is_overdue` are those of a `Domain`.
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

    def accepts(self, x: Floats) -> bool:
        return self.nonlinear is None or bool((self.nonlinear(x) >= 0).all())

    def domain_after(self, picks: Floats) -> Domain:
        assert isinstance(self.domain, Space)
        region = self.restrictions.region(picks)
        return Domain(
            self.domain, region, self.scale, self.nonlinear, self.patterns, self.is_overdue
        )

    def rounded(self, domain: Domain, x: Floats) -> Floats:
        """A feasible point as the caller is given it: in `dtype`, and inside the inequalities."""
        nearest = values.rounded(x, self.dtype)
        inside = values.rounded(clear_of_limits(domain, x), self.dtype)
        is_fine = (
            (inside != nearest).any() and domain.allows(inside[None])[0] and domain.accepts(inside)
        )
        return inside if is_fine else nearest


def given_width(arguments: SpaceArguments) -> tuple[str, int | None]:
    """The argument that lists the space, and its number of columns if it is given."""
    given = [name for name in _KINDS if getattr(arguments, name) is not None]
    if len(given) > 1:
        first, second = (f"`{name}` ({_KINDS[name]})" for name in given[:2])
        raise InvalidArgumentError(f"Pass {first} or {second}, not both.")
    for name in "discrete_dims", "cat_dims", "fixed_features_list", DOSES:
        if arguments.bounds is None and getattr(arguments, name) is not None:
            raise InvalidArgumentError(
                f"`{name}` needs 2 x d `bounds` in place of `choices` or `discrete_choices`."
            )
    if arguments.bounds is not None:
        return "bounds", box(arguments.bounds).shape[1]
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
    across: LinearRows,
    budget: Budget,
) -> SearchSpace:
    """`across` are the rows that span a batch, in the model's columns."""
    d = len(embedding.free)
    embedding = replace(embedding, template=values.rounded(embedding.template, dtype))
    restrictions = check_restrictions(arguments, embedding, known, dtype)
    fixed = values.fixed_values(arguments.fixed_features, d)
    domain: Space | Choices
    patterns, doses, touches_zero = None, np.zeros(d), np.zeros(d, dtype=bool)
    if arguments.choices is not None:
        inequalities = constraints.as_tensors(arguments.inequality_constraints, d)
        domain = Choices(arguments.choices, inequalities, fixed)
    elif arguments.bounds is not None:
        domain, patterns, doses = _mixed_space(arguments, fixed, embedding, dtype)
        low, high = domain.bounds[:, embedding.free]
        touches_zero = (
            domain.is_continuous[embedding.free] & (low <= 0) & (high >= 0) & (doses == 0)
        )
    else:
        columns = values.grid_columns(arguments.discrete_choices, dtype)
        for i, value in fixed.items():
            columns[i] = np.array([values.one_of("fixed_features", i, columns[i], value)])
        domain = Space.of(embedding.widen_columns(columns))
    counts = count_rows(arguments.cardinality_constraints, touches_zero).mapped(embedding.pad)
    gaps = GapRows(DOSES, embedding.pad(doses[None])[0])
    restrictions = replace(restrictions, constraints=(*restrictions.constraints, counts, gaps))
    scale = Scale(np.zeros(len(gaps.doses)), gaps.doses)
    if isinstance(domain, Space):
        domain = _within_constraints(domain, restrictions, across, counts, gaps, patterns, budget)
        domain = replace(domain, values=values.rounded(domain.values, dtype))
        scale = Scale.of(domain, torch.finfo(dtype).eps, gaps.doses)
    slacks = constraints.nonlinear_slacks(arguments.nonlinear_inequality_constraints)
    answers: dict[bytes, Floats] = {}

    def nonlinear(x: Floats) -> Floats:
        if (key := x.tobytes()) not in answers:
            point = torch.tensor(x[embedding.free], dtype=dtype, device=device)
            answers[key] = constraints.slacks_at(slacks, point, bool(scale.widths.any()))
        return answers[key]

    return SearchSpace(
        embedding,
        domain,
        restrictions,
        scale,
        nonlinear if slacks else None,
        patterns,
        bool(fixed),
        dtype,
        device,
        budget.is_spent,
    )


def _within_constraints(
    space: Space,
    restrictions: Restrictions,
    across: LinearRows,
    counts: CountRows,
    gaps: GapRows,
    patterns: Floats | None,
    budget: Budget,
) -> Space:
    """With loose bounds tightened. The values that other rules speak of stay inside them."""
    if not space.continuous:
        return space
    groups = [group for group in restrictions.constraints if isinstance(group, LinearRows)]
    has_rule = counts.members.any(axis=0) | (gaps.doses != 0)
    must_keep = np.where(has_rule, [np.zeros(space.d), gaps.doses], np.inf)
    if patterns is not None:
        must_keep = np.vstack([must_keep, patterns])
    linear = LinearRows.join(groups, space.d)
    return tightened(space, linear, across, must_keep, budget.share(0.5).is_spent)


def _mixed_space(
    arguments: SpaceArguments, fixed: dict[int, float], embedding: Embedding, dtype: torch.dtype
) -> tuple[Space, Floats | None, Floats]:
    checked = Box(arguments, dtype)
    for rule in constraints.forbidden_rules(arguments.forbidden, len(checked.columns)):
        if named := sorted(checked.continuous & rule.keys()):
            raise InvalidArgumentError(
                f"`forbidden` names the continuous column {named[0]}, but takes discrete ones "
                "only. List its values in `discrete_dims`, or use a constraint."
            )
    checked.fix(fixed)
    if (patterns := checked.patterns(arguments.fixed_features_list)) is not None:
        patterns = replace(embedding, template=np.full(len(embedding.template), np.inf)).widen(
            patterns
        )
    continuous = embedding.free[sorted(checked.continuous)].tolist()
    return Space.of(embedding.widen_columns(checked.columns), continuous), patterns, checked.doses


def check_plain_space(
    arguments: SpaceArguments, d: int, taken: Floats, margin: int, budget: Budget = UNLIMITED
) -> SearchSpace:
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
    no_rows = LinearRows.join([], d)
    return check_space(
        arguments, embedding, known, torch.float64, torch.device("cpu"), no_rows, budget
    )
