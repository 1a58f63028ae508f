"""Which points a call allows, in the model's own columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from botorch_ilp.arguments import values
from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.constraints import forbidden_rules, linear_rows
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.region import USED_UP, DistanceRows, ForbiddenRows, Region, Rows
from botorch_ilp.reading.fixed_features import Embedding


@dataclass(frozen=True, eq=False)
class KnownPoints:
    """The model's training inputs, the function's own pending points, and three arguments."""

    observed: Floats | None
    held: Floats
    X_pending: Any
    margin: Any
    unique: Any


@dataclass(frozen=True, eq=False)
class Restrictions:
    """The arguments that limit the candidates.

    Attributes:
        constraints: The rows that hold whatever has been observed or picked.
        observed: The model's training inputs.
        held: The pending points that the acquisition function holds.
        pending: The argument `X_pending`.
        avoid: The argument `X_avoid`.
    """

    constraints: tuple[Rows, ...]
    observed: Floats
    held: Floats
    pending: Floats
    avoid: Floats
    margin: int
    max_distance: int | None
    unique: bool

    def first_region(self) -> Region:
        """The region before anything is picked."""
        return self.region(self.pending[:0])

    def region(self, picks: Floats, excludes_picks: bool = True) -> Region:
        """Where the next pick may lie. An empty region is blamed on the groups in this order."""
        groups = list(self.constraints)
        if self.unique:
            excluded = [self.avoid] if self.margin else [self.avoid, self.pending]
            excluded += [picks] if excludes_picks and not self.margin else []
            groups.append(DistanceRows(USED_UP, np.vstack(excluded), lower=1))
        if self.margin:
            known = np.vstack([self.observed, self.held, self.pending, picks])
            groups.append(DistanceRows("margin", known, lower=self.margin))
        if self.max_distance is not None:
            groups.append(DistanceRows("max_distance", self.observed, upper=self.max_distance))
        return Region(tuple(group for group in groups if len(group)))


def check_restrictions(
    arguments: SpaceArguments, embedding: Embedding, known: KnownPoints, dtype: torch.dtype
) -> Restrictions:
    d, width = len(embedding.free), len(embedding.template)
    margin, observed = values.whole_number("margin", known.margin, 0), known.observed
    if (max_distance := arguments.max_distance) is not None:
        max_distance = values.whole_number("max_distance", max_distance, 0)
    if observed is None or observed.shape[1] != width:
        if margin or max_distance is not None:
            raise InvalidArgumentError(
                "`margin` and `max_distance` are measured from the model's training inputs, but "
                f"it keeps none with {width} columns. Leave them out, and pass `X_avoid` instead."
            )
        observed = np.empty((0, width))

    constraints: list[Rows] = []
    for name, given, is_equality in (
        ("inequality_constraints", arguments.inequality_constraints, False),
        ("equality_constraints", arguments.equality_constraints, True),
    ):
        rows = linear_rows(name, given, d, is_equality)
        constraints.append(replace(rows, coefficients=embedding.pad(rows.coefficients)))
    rules = forbidden_rules(arguments.forbidden, d)
    placed = [{int(embedding.free[i]): listed for i, listed in rule.items()} for rule in rules]
    constraints.append(ForbiddenRows("forbidden", placed))
    if arguments.trust_region is not None:
        centre, radius = values.centre_and_radius(arguments.trust_region, d)
        constraints.append(
            DistanceRows(
                "trust_region", embedding.widen(values.rounded(centre, dtype)), upper=radius
            )
        )
    return Restrictions(
        constraints=tuple(constraints),
        observed=observed,
        held=known.held,
        pending=embedding.widen(
            values.rounded(values.points("X_pending", known.X_pending, d), dtype)
        ),
        avoid=embedding.widen(
            values.rounded(values.points("X_avoid", arguments.X_avoid, d), dtype)
        ),
        margin=margin,
        max_distance=max_distance,
        unique=values.flag("unique", known.unique),
    )
