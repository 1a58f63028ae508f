"""What each optional device is worth: the same calls with all devices, and with one switched off.

A row's case is a device and a kind of model. `seconds` and `proved` are those without the device,
and the peer is the same call with it. The lead is the bound without the device less the bound with
it, and the figure is 1 if the call was proved with it. A call that never tried the device is not
made again. The cases "closed by" and "found by" count the winning trees and neighbourhoods.
"""

import itertools
import logging
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from logging.handlers import BufferingHandler

import torch

from benchmarks.speed.campaigns import NAMES, solved
from benchmarks.speed.families import load_family, random_case
from benchmarks.speed.loops import FIELD, MIXED, fitted_step, mixed_function, steps_of
from benchmarks.speed.measure import Jobs, Row, in_new_process
from botorch_ilp import ILPResult, settings

TIME_LIMIT = 5
# Each device's switch, and a phrase in the tally that shows that a call may have used it.
DEVICES = {
    "uses_voronoi_cells": "tried Voronoi",
    "uses_parabolas": "tried parabolas",
    "uses_patches_on_grids": "tried patches",
    "uses_ball": "on the ball",
    "uses_projection": "tried patches",
    "uses_blocks": "tried blocks",
    "uses_bound_probing": "tried bound probing",
}
# The calls on these would mostly run to the limit, with a device or without it.
_SLOW_LOOPS = "1,536 combinations, 3 continuous", "AckleyMixed 53"
_FIRST_PROOF = """
import torch, botorch, botorch_ilp
from botorch_ilp import settings
X = torch.eye(4).double()
mean = botorch.acquisition.PosteriorMean(botorch.models.SingleTaskGP(X, X[:, :1]))
with settings.changed(uses_whole_linking={}):
    print(botorch_ilp.solve_acqf_ilp(mean).seconds)
"""


@contextmanager
def tallied() -> Iterator[list[logging.LogRecord]]:
    logger, handler = logging.getLogger("botorch_ilp.tally"), BufferingHandler(10**9)
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    yield handler.buffer
    logger.removeHandler(handler)


def compared(case: str, without: ILPResult, usual: ILPResult) -> Row:
    lead = (without.upper_bounds - usual.upper_bounds).max().item()
    return Row.of(case, without, usual.seconds, lead, figure=float(usual.certified))


def ablate(kind: str, function: Callable, arguments: dict, always: tuple = ()) -> Iterator[Row]:
    """The switches in `always` are tried whatever the tally says."""

    def call(**changes) -> ILPResult:
        with settings.changed(**changes):
            return solved(function(), time_limit=TIME_LIMIT, options={"threads": 1}, **arguments)

    with tallied() as records:
        usual = call()
        if "choices" not in arguments:
            solved(function(), solver="local_search", **arguments)
    events = {record.getMessage() for record in records}
    yield Row.of(f"all devices, {kind}", usual)
    for event in sorted(events):
        if event.startswith(("closed by", "found by")):
            yield Row.of(event, usual)
    for switch in [*DEVICES, *always]:
        is_used = switch in always or any(DEVICES[switch] in event for event in events)
        case = f"{switch.removeprefix('uses_')}, {kind}"
        yield compared(case, call(**{switch: False}) if is_used else usual, usual)


def linking() -> Iterator[Row]:
    seconds = []
    for is_on in False, True:
        with tempfile.TemporaryDirectory() as cache:
            seconds.append(float(in_new_process(_FIRST_PROOF.format(is_on), NUMBA_CACHE_DIR=cache)))
    yield Row("whole_linking, a first proof of the mean", *seconds)


def paper_jobs(seed: int) -> Jobs:
    families = {"loop": "the paper's loops", "random": "scattered observations"}
    for family, kind in families.items():
        for number, case in enumerate(load_family(family, seed)[::2]):
            name = ("mean", "ucb", "log_ei")[number % 3]
            job = partial(ablate, kind, partial(case.acquisition, name), {"margin": case.margin})
            yield f"paper {family} {number}", job
    for d, lengthscale in (40, 3.0), (50, 3.0), (60, 4.0), (60, 5.0):
        case = random_case("Ising", d, 150, seed).fitted(lengthscale)
        for name in "mean", "ucb":
            job = partial(ablate, "rugged models", partial(case.acquisition, name), {"margin": 1})
            yield f"paper rugged {d} {lengthscale} {name}", job


def loop_jobs(seed: int) -> Jobs:
    for problem in *FIELD, *(name for name in MIXED if name not in _SLOW_LOOPS):
        kind, always = ("mixed spaces", ("uses_second_order",))
        if problem in FIELD:
            kind, always = "campaigns", ()
        for step in steps_of(problem, seed):
            for name in NAMES:
                function = partial(step.function, name)
                job = partial(ablate, f"{kind}, {name}", function, step.space_arguments(), always)
                yield f"loops {name} {problem} {len(step.X)}", job
    step = steps_of("Hartmann 6", seed)[-1]
    rows = {"choices": step.space.sample(2**13), "q": 40}
    job = partial(ablate, "40 picks from a list", partial(step.function, "qLogEI"), rows)
    yield "loops list", partial(job, ("uses_leaders",))


def contamination_jobs(seed: int) -> Jobs:
    """Two more loops of the only campaign whose grid is small enough for blocks."""
    for other_seed in seed + 1, seed + 2:
        for step, name in itertools.product(steps_of("Contamination", other_seed), NAMES):
            kind = f"{'late' if len(step.X) >= 90 else 'early'} contamination, {name}"
            job = partial(ablate, kind, partial(step.function, name), step.space_arguments())
            yield f"contamination {other_seed} {name} {len(step.X)}", job


def box_jobs(seed: int) -> Jobs:
    """Small boxes, with many random observations."""
    for problem, count in itertools.product(("Branin", "Hartmann 3", "Hartmann 6"), (15, 40, 100)):
        torch.manual_seed(seed)
        X, measure = MIXED[problem].sample(count), mixed_function(problem, seed)
        Y = X.new_tensor([[measure(x)] for x in X.numpy()])
        step = fitted_step(problem, MIXED[problem], X, Y)
        for name in "UCB", *NAMES:
            arguments = partial(step.function, name), step.space_arguments()
            job = partial(ablate, f"small boxes, {name}", *arguments, ("uses_second_order",))
            yield f"boxes {name} {problem} {count}", job


def jobs(seed: int) -> Jobs:
    yield from paper_jobs(seed)
    yield from contamination_jobs(seed)
    yield from box_jobs(seed)
    yield from loop_jobs(seed)
    yield "linking", linking
