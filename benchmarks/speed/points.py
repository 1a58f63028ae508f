"""Calls on boxes, where a proof is seldom in reach."""

import itertools
import tracemalloc
from collections.abc import Iterator
from functools import partial

import torch
from botorch import acquisition
from botorch.acquisition.risk_measures import CVaR
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import InputPerturbation
from botorch.test_functions.synthetic import Ackley, Levy

from benchmarks.speed import fits, loops
from benchmarks.speed.campaigns import NAMES
from benchmarks.speed.loops import Space, Step, botorchs_points
from benchmarks.speed.measure import Jobs, Row, lead, timed
from botorch_ilp import settings, solve_acqf_ilp


def box_step(d: int, count: int, seed: int) -> Step:
    """Half of the observations are random, and half lie ever nearer to the best of those."""
    torch.manual_seed(seed + d + count)
    function = loops.on_unit_cube((Ackley, Levy)[(seed + count // 100) % 2](d, negate=True))
    space = Space(continuous=d)
    X = space.sample(count // 2)
    Y = torch.tensor([[function(x)] for x in X.numpy()], dtype=torch.double)
    for radius in torch.linspace(0.2, 0.02, count - len(X)):
        x = (X[Y.argmax()] + radius * torch.randn(d)).clamp(0, 1)
        X, Y = torch.cat([X, x[None]]), torch.cat([Y, Y.new_tensor([[function(x.numpy())]])])
    return loops.fitted_step(f"box {d}", space, X, Y)


def on_box(d: int, count: int, seed: int) -> Iterator[Row]:
    step = box_step(d, count, seed)
    for name in NAMES:
        theirs, seconds = timed(botorchs_points, step.function(name), step.space, step.X)
        solvers = ["local_search"] * (d != 20) + ["auto"] * (d in (20, 100))
        for solver in solvers:
            result = solve_acqf_ilp(
                f := step.function(name), **step.space_arguments(), solver=solver
            )
            yield Row.of(
                f"{name}, boxes, {solver}", result, seconds, lead(f, result.candidates, theirs)
            )


def on_twenty_columns(count: int, seed: int) -> Iterator[Row]:
    """Some of these functions depend on six columns alone, so that a proof may look near."""
    torch.manual_seed(1000 * seed + count)
    step = loops.fitted_step("box 20", Space(continuous=20), *fits.on_box(count, 20, seed))
    for name in NAMES:
        theirs, seconds = timed(botorchs_points, step.function(name), step.space, step.X)
        function = step.function(name)
        result = solve_acqf_ilp(function, **step.space_arguments())
        case = f"20 columns, {'proved' if result.certified else 'not proved'}"
        yield Row.of(case, result, seconds, lead(function, result.candidates, theirs))


def unread(d: int, seed: int) -> Iterator[Row]:
    """A risk measure over perturbed inputs."""
    step = box_step(d, 40, seed)
    shifts = 0.03 * torch.randn(8, d, dtype=torch.double)

    def function():
        torch.manual_seed(0)
        model = SingleTaskGP(step.X, step.Y, input_transform=InputPerturbation(shifts))
        model.load_state_dict(step.parameters, strict=False)
        return acquisition.qLogNoisyExpectedImprovement(
            model.eval(), step.X, objective=CVaR(0.7, 8)
        )

    theirs, seconds = timed(botorchs_points, function(), step.space, step.X)
    result = solve_acqf_ilp(f := function(), **step.space_arguments())
    yield Row.of("a risk measure", result, seconds, lead(f, result.candidates, theirs))


def growth(seed: int) -> Iterator[Row]:
    """The peer is the smaller call. The figure is the larger one's memory as a multiple."""

    def cost(step: Step, name: str, factor: int) -> tuple[float, int]:
        names = "random_draws", "random_starts", "warm_starts"
        efforts = {name: factor * getattr(settings.current(), name) for name in names}
        with settings.changed(**efforts):
            seconds = solve_acqf_ilp(
                step.function(name), **step.space_arguments(), solver="local_search"
            ).seconds
            function = step.function(name)
            tracemalloc.start()
            solve_acqf_ilp(function, **step.space_arguments(), solver="local_search")
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return seconds, peak

    narrow, wide = box_step(30, 100, seed), box_step(300, 100, seed)
    for name in NAMES:
        seconds, peak = cost(narrow, name, 1)
        for case, (more, higher) in (
            ("columns", cost(wide, name, 1)),
            ("starts", cost(narrow, name, 10)),
        ):
            yield Row(f"ten times the {case}", more, seconds, figure=higher / peak)


def jobs(seed: int) -> Jobs:
    for d, count in itertools.product((10, 20, 30, 100), (40, 200)):
        yield f"box {d} {count}", partial(on_box, d, count, seed)
    for count in 140, 160, 180, 200:  # These have each of the four functions.
        yield f"twenty {count}", partial(on_twenty_columns, count, seed)
    for d in 4, 12:
        yield f"unread {d}", partial(unread, d, seed)
    yield "growth", partial(growth, seed)
