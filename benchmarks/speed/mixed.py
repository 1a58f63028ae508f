"""Single picks on spaces with continuous columns. The figure is the number of observations."""

import itertools
from functools import partial

from benchmarks.speed.campaigns import NAMES, measure
from benchmarks.speed.loops import MIXED, steps_of
from benchmarks.speed.measure import Jobs


def jobs(seed: int) -> Jobs:
    for name, (problem, space) in itertools.product(NAMES, MIXED.items()):
        case = f"{name}, {'small' if space.is_small else 'large'}"
        for step in steps_of(problem, seed):
            yield f"{name} {problem} {len(step.X)}", partial(measure, step, name, case)
