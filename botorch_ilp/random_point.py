"""Draw a feasible point at random. The loop and the adapters start from such points."""

import numpy as np

from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.options import check_options
from botorch_ilp.arguments.search_space import Choices, check_plain_space
from botorch_ilp.picking.choice_rows import ChoiceRows
from botorch_ilp.picking.emptiness import explain_emptiness
from botorch_ilp.picking.shortage import found_point, out_of_time
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.local.sampling import random_accepted_point


def random_feasible_point(
    arguments: SpaceArguments,
    taken: Floats,
    margin: int,
    rng: np.random.Generator,
    time_limit: float | None,
) -> Floats:
    """A point that differs from each of the `n x d` `taken` ones in `margin` columns or more."""
    budget = check_options("auto", time_limit, None).budget
    space = check_plain_space(arguments, taken.shape[1], taken, margin, budget)
    domain, region = space.domain, space.restrictions.first_region()
    if not isinstance(domain, Choices):
        found = random_accepted_point(space.domain_after(taken[:0]), rng, budget)
        if (x := found_point(found, space)) is None:
            raise explain_emptiness(space)
        return x
    choices = ChoiceRows(space)
    rows = choices.feasible(region)
    if not len(rows):
        raise explain_emptiness(space)
    for row in [rng.choice(rows), *rng.permutation(rows)]:
        x = choices.points(np.array([row]))[0]
        if space.accepts(x):
            return x
        if not budget.seconds_left:
            raise out_of_time(space)
    raise explain_emptiness(space)
