"""Every tenth step of whole campaigns on grids. The figure is the number of observations."""

from collections.abc import Iterator
from functools import partial

from benchmarks.speed.loops import FIELD, Step, botorchs_points, steps_of
from benchmarks.speed.measure import Jobs, Row, lead, timed
from botorch_ilp import solve_acqf_ilp


def measure(step: Step, name: str) -> Iterator[Row]:
    theirs, seconds = timed(botorchs_points, step.function(name), step.space, step.X)
    for case, limit in (name, 30), (f"{name}, 0.3 s", 0.3), (f"{name}, a fifth", seconds / 5):
        function, space = step.function(name), step.space.columns
        result = solve_acqf_ilp(function, discrete_choices=space, X_avoid=step.X, time_limit=limit)
        ahead = lead(function, result.candidates, theirs)
        yield Row.of(case, result, seconds, ahead, figure=len(step.X))


def jobs(seed: int) -> Jobs:
    for name in "log EI", "qLogNEI":
        for problem in FIELD:
            for step in steps_of(problem, seed):
                yield f"{name} {problem} {len(step.X)}", partial(measure, step, name)
