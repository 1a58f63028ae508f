"""Say why no point is feasible."""

from botorch_ilp.arguments.constraints import NONLINEAR
from botorch_ilp.arguments.search_space import Choices, SearchSpace
from botorch_ilp.errors import EmptySearchSpaceError, InfeasibleConstraintsError
from botorch_ilp.picking.choice_rows import ChoiceRows
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.region import USED_UP, Region
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.ilp.feasibility import find_feasible_point


def explain_emptiness(space: SearchSpace) -> EmptySearchSpaceError:
    """Add the restrictions one at a time, and blame the first that leaves nothing."""
    limits = space.restrictions
    domain = space.domain
    lead = "`choices` must be non-empty. " if isinstance(domain, Choices) else ""
    if isinstance(domain, Choices) and not len(domain.rows):
        return EmptySearchSpaceError(lead.strip())
    # The caller's constraints come first, and then the margins and the points to avoid.
    groups = limits.first_region().groups
    num_constraints = sum(len(group) > 0 for group in limits.constraints)
    needed = num_constraints
    while needed < len(groups) and not _is_empty(space, Region(groups[:needed])):
        needed += 1
    kind = EmptySearchSpaceError
    if space.nonlinear is not None and not _is_empty(space, Region(groups)):
        reason = f"`{NONLINEAR}` reject every point that is left. Loosen them."
    elif needed == num_constraints:
        names = [f"`{group.cause}`" for group in groups[:num_constraints]]
        if space.has_fixed_features:
            names.append("`fixed_features`")
        if space.patterns is not None:
            names.append("`fixed_features_list`")
        reason = f"no point satisfies the constraints ({', '.join(names)}). Loosen them."
        kind = InfeasibleConstraintsError
    elif groups[needed - 1].cause == USED_UP:
        reason = (
            "the space is used up, as every feasible point is in `X_avoid` or `X_pending`. "
            "Pass unique=False to allow repeats."
        )
    elif groups[needed - 1].cause == "max_distance":
        reason = (
            f"`max_distance`={limits.max_distance} from every observed point leaves none with "
            f"`margin`={limits.margin}. Raise `max_distance`."
        )
    elif not isinstance(domain, Choices) and domain.continuous:
        reason = (
            "margins count discrete columns only, and no point differs from every observed and "
            f"pending one in `margin`={limits.margin} of those. Lower `margin`, and pass the "
            "observed points as `X_avoid` to keep continuous ones from repeating."
        )
    elif limits.margin == 1:
        reason = (
            "the space is used up, as `margin`=1 rules out the observed and pending points and "
            "no others are feasible. Pass margin=0 to allow repeats."
        )
    else:
        reason = (
            f"none differs from every observed and pending point in `margin`={limits.margin} "
            "columns. Lower `margin`."
        )
    return kind(f"{lead}No feasible points remain: {reason}")


def _is_empty(space: SearchSpace, region: Region) -> bool:
    """Whether it can be shown, in a short time, that no point of the space lies in `region`."""
    if isinstance(space.domain, Choices):
        return not len(ChoiceRows(space).feasible(region))
    domain = Domain(space.domain, region, space.scale, patterns=space.patterns)
    budget = Budget()
    return find_feasible_point(
        domain, budget.within(budget.settings.diagnosis_seconds)
    ).is_infeasible
