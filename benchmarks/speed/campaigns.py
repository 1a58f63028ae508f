"""Every thirtieth step of whole campaigns on grids. The figure is the number of observations."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from benchmarks.speed.loops import FIELD, Step, botorchs_points, steps_of
from benchmarks.speed.measure import Jobs, Row, lead, timed
from botorch_ilp import ILPResult, solve_acqf_ilp
from botorch_ilp.clock import clock

NAMES = "log EI", "qLogNEI"
MISS = 0.01


def solved(function, **arguments) -> ILPResult:
    """Its seconds leave out the compiling that a machine's first hard search needs."""
    start = clock()
    return replace(solve_acqf_ilp(function, **arguments), seconds=clock() - start)


def measure(step: Step, name: str, case: str) -> Iterator[Row]:
    """With defaults, and without a proof. In the rows of missed optima, `proved` counts those."""
    theirs, seconds = timed(botorchs_points, step.function(name), step.space, step.X)
    exact, quick = (
        solved(step.function(name), **step.space_arguments(), solver=solver)
        for solver in ("auto", "local_search")
    )
    function = step.function(name)
    for label, result in (case, exact), (f"{name}, local_search", quick):
        ahead = lead(function, result.candidates, theirs)
        yield Row.of(label, result, seconds, ahead, figure=len(step.X))
    for who, points in ("local_search", quick.candidates), ("BoTorch", theirs):
        if exact.certified:
            is_missed = lead(function, exact.candidates, points) > MISS
            yield Row(f"optima missed by {who}", exact.seconds, picks=1, proved=int(is_missed))


def jobs(seed: int) -> Jobs:
    for name in NAMES:
        for problem in FIELD:
            for step in steps_of(problem, seed):
                yield f"{name} {problem} {len(step.X)}", partial(measure, step, name, name)
