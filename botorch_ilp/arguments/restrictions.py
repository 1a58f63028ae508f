"""Check the arguments that rule out points of the space: constraints, margins and points to avoid.

The arguments are in the caller's `d` columns, and the results are in the model's columns. The two
differ if a `FixedFeatureAcquisitionFunction` hides some of the model's, and an `Embedding` maps
between them. The *distance* between two points is the number of discrete columns that differ.
"""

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


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownPoints:
    """The points that are observed or pending, and how far candidates must keep from them.

    Attributes:
        observed: The model's training inputs, one to a row, or `None` if it keeps none.
        held: The pending points that the acquisition function holds, one to a row.
        X_pending: The argument of that name, not yet checked.
        margin: Likewise.
        unique: Likewise.
    """

    observed: Floats | None
    held: Floats
    X_pending: Any
    margin: Any
    unique: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class Restrictions:
    """The checked arguments that limit the candidates. Each array has one point to a row.

    Attributes:
        constraints: The constraints that hold whatever has been observed or picked.
        observed: The model's training inputs.
        held: The pending points that the acquisition function holds.
        pending: The argument `X_pending`.
        avoid: The argument `X_avoid`.
        margin: The minimum distance from every observed, pending or picked point.
        max_distance: The maximum distance from every observed point, if there is one.
        unique: Whether `avoid`, `pending` and the earlier picks are excluded.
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
        """The feasible region of a batch's first candidate."""
        no_picks = self.pending[:0]
        return self.region(no_picks)

    def region(self, picks: Floats, excludes_picks: bool = True) -> Region:
        """The feasible region of the candidate that follows `picks`, the batch's earlier ones.

        Without `excludes_picks`, `unique` does not apply to them, though `margin` still does.
        The order of the region's groups matters: if it is empty, they are blamed in that order.
        """
        groups = list(self.constraints)
        if self.unique:
            excluded = [self.avoid]
            if not self.margin:  # A margin excludes the pending points and the picks already.
                excluded.append(self.pending)
                if excludes_picks:
                    excluded.append(picks)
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
    """The caller's points are rounded to `dtype`, so that they compare equal to candidates."""
    margin = values.whole_number("margin", known.margin, 0)
    max_distance = arguments.max_distance
    if max_distance is not None:
        max_distance = values.whole_number("max_distance", max_distance, 0)

    model_width = len(embedding.template)
    observed = known.observed
    if observed is None or observed.shape[1] != model_width:
        if margin or max_distance is not None:
            raise InvalidArgumentError(
                "`margin` and `max_distance` are measured from the model's training inputs, but it "
                f"keeps none with {model_width} columns. Leave them out, and pass `X_avoid` "
                "instead."
            )
        observed = np.empty((0, model_width))

    def in_model_columns(name: str, X: Any) -> Floats:
        points = values.points(name, X, len(embedding.free))
        return embedding.widen(values.rounded(points, dtype))

    return Restrictions(
        constraints=_check_constraints(arguments, embedding, dtype),
        observed=observed,
        held=known.held,
        pending=in_model_columns("X_pending", known.X_pending),
        avoid=in_model_columns("X_avoid", arguments.X_avoid),
        margin=margin,
        max_distance=max_distance,
        unique=values.flag("unique", known.unique),
    )


def _check_constraints(
    arguments: SpaceArguments, embedding: Embedding, dtype: torch.dtype
) -> tuple[Rows, ...]:
    """The inequalities, the equalities, the forbidden combinations and any trust region."""
    d = len(embedding.free)
    inequalities = linear_rows(
        "inequality_constraints", arguments.inequality_constraints, d, is_equality=False
    )
    equalities = linear_rows(
        "equality_constraints", arguments.equality_constraints, d, is_equality=True
    )
    constraints: list[Rows] = [
        replace(rows, coefficients=embedding.pad(rows.coefficients))
        for rows in (inequalities, equalities)
    ]

    rules = [
        {int(embedding.free[i]): excluded_values for i, excluded_values in rule.items()}
        for rule in forbidden_rules(arguments.forbidden, d)
    ]
    constraints.append(ForbiddenRows("forbidden", rules))

    if arguments.trust_region is not None:
        centre, radius = _check_trust_region(arguments.trust_region, d)
        centre = embedding.widen(values.rounded(centre, dtype))
        constraints.append(DistanceRows("trust_region", centre, upper=radius))
    return tuple(constraints)


def _check_trust_region(trust_region: Any, d: int) -> tuple[Floats, int]:
    """Returns the `1 x d` centre, and the maximum distance from it."""
    if isinstance(trust_region, tuple | list) and len(trust_region) == 2:
        centre = values.points("trust_region[0]", trust_region[0], d)
        if len(centre) == 1:
            return centre, values.whole_number("trust_region[1]", trust_region[1], 0)
    raise InvalidArgumentError(
        "`trust_region` must be a pair (center, radius): one point and a number of columns."
    )
