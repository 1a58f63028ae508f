"""Pick a feasible point at random."""

import numpy as np

from botorch_ilp.arguments.options import check_options
from botorch_ilp.arguments.request import Choices, Request
from botorch_ilp.picking.callers_function import CallersFunction
from botorch_ilp.picking.emptiness import explain_emptiness
from botorch_ilp.picking.from_choices import ChoicesPicker
from botorch_ilp.picking.from_grid import GridPicker, found_point
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.solvers.local.sampling import random_point


def pick_at_random(request: Request, rng: np.random.Generator, time_limit: float | None) -> Floats:
    how, domain = check_options("auto", time_limit, None), request.domain
    subject = CallersFunction(request, how.solver, how.tolerance, max_batch_size=1)
    region = request.rules.first_region()
    if isinstance(domain, Choices):
        picker = ChoicesPicker(subject, domain)
        if len(rows := picker.feasible_rows(region)):
            return to_numpy(domain.rows[rng.choice(rows)])
        raise explain_emptiness(request, picker.is_empty)
    point = found_point(random_point(domain, region.tabulate(domain), rng, how.settings))
    if point is None:
        raise explain_emptiness(request, GridPicker(subject, domain).is_empty)
    return domain.values[point]
