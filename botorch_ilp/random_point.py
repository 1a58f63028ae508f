"""Draw a feasible point at random. The loop and the adapters start from such points."""

import numpy as np

from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.options import check_options
from botorch_ilp.arguments.search_space import Choices, check_plain_space
from botorch_ilp.picking.choice_rows import ChoiceRows
from botorch_ilp.picking.emptiness import explain_emptiness, found_point, out_of_time
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.problem import Domain
from botorch_ilp.solvers.local.sampling import random_accepted_point


def random_feasible_point(
    arguments: SpaceArguments,
    taken: Floats,
    margin: int,
    rng: np.random.Generator,
    time_limit: float | None,
) -> Floats:
    """A point that differs from each of the `n x d` `taken` ones in `margin` columns or more."""
    settings = check_options("auto", time_limit, None).settings
    space = check_plain_space(arguments, taken.shape[1], taken, margin)
    domain, region = space.domain, space.restrictions.first_region()
    if not isinstance(domain, Choices):
        grid = Domain(domain, region.tabulate(domain), space.accepts)
        if (point := found_point(random_accepted_point(grid, rng, settings), space)) is None:
            raise explain_emptiness(space)
        return domain.values[point]
    choices = ChoiceRows(space, domain)
    rows = choices.feasible(region)
    for row in [rng.choice(rows), *rng.permutation(rows)] if len(rows) else ():
        x = choices.points(np.array([row]))[0]
        if space.accepts is None or space.accepts(x):
            return x
        if not settings.seconds_left:
            raise out_of_time(space)
    raise explain_emptiness(space)
