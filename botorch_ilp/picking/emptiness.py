"""Say why no point is feasible."""

from collections.abc import Callable

from botorch_ilp.arguments.request import Choices, Request
from botorch_ilp.arguments.restrictions import USED_UP
from botorch_ilp.errors import EmptySearchSpaceError
from botorch_ilp.problem.region import Region


def explain_emptiness(
    request: Request, is_empty: Callable[[Region], bool]
) -> EmptySearchSpaceError:
    """Add the rules one at a time, and blame the first that leaves nothing."""
    rules, domain = request.rules, request.domain
    lead = "`choices` must be non-empty. " if isinstance(domain, Choices) else ""
    if isinstance(domain, Choices) and not len(domain.rows):
        return EmptySearchSpaceError(lead.strip())
    groups = rules.first_region().groups
    first = sum(len(group) > 0 for group in rules.constraints)
    needed = next(
        (n for n in range(first, len(groups)) if is_empty(Region(groups[:n]))), len(groups)
    )
    if needed == first:
        names = [f"`{group.cause}`" for group in groups[:first]]
        names += ["`fixed_features`"] if request.has_fixed_features else []
        reason = f"no point satisfies the constraints ({', '.join(names)}). Loosen them."
    elif groups[needed - 1].cause == USED_UP:
        reason = (
            "the space is used up, as every feasible point is in `X_avoid` or `X_pending`. "
            "Pass unique=False to allow repeats."
        )
    elif groups[needed - 1].cause == "max_distance":
        reason = (
            f"`max_distance`={rules.max_distance} from every observed point leaves none with "
            f"`margin`={rules.margin}. Raise `max_distance`."
        )
    elif rules.margin == 1:
        reason = (
            "the space is used up, as `margin`=1 rules out the observed and pending points and "
            "no others are feasible. Pass margin=0 to allow repeats."
        )
    else:
        reason = (
            f"none differs from every observed and pending point in `margin`={rules.margin} "
            "columns. Lower `margin`."
        )
    return EmptySearchSpaceError(f"{lead}No feasible points remain: {reason}")
