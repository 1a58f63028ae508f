"""Other calls on spaces with continuous or wide columns, and whole loops."""

import itertools
from collections.abc import Iterator
from functools import partial

import torch
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.models import ModelListGP
from botorch.optim import optimize_acqf_mixed

from benchmarks.speed import loops
from benchmarks.speed.loops import MIXED, Step, botorchs_points, fitted_step, steps_of
from benchmarks.speed.measure import Jobs, Row, lead, timed
from botorch_ilp import solve_acqf_ilp

WIDE = 2001
WITH_CATEGORIES = "192 combinations, 2 continuous"
LISTED = "50 combinations, 4 continuous"


def wide_columns(step: Step, name: str) -> Iterator[Row]:
    theirs, seconds = timed(botorchs_points, step.function(name), step.space, step.X)
    count, steps = len(step.space.columns), torch.linspace(0, 1, WIDE, dtype=torch.double)
    columns = step.space.columns + [steps] * step.space.continuous
    theirs[:, count:] = (theirs[:, count:] * (WIDE - 1)).round() / (WIDE - 1)
    result = solve_acqf_ilp(f := step.function(name), discrete_choices=columns, time_limit=2)
    yield Row.of("wide columns", result, seconds, lead(f, result.candidates, theirs))


def listed(step: Step, name: str) -> Iterator[Row]:
    values = itertools.product(*(column.tolist() for column in step.space.columns))
    space = {
        "bounds": step.space.arguments()["bounds"],
        "fixed_features_list": [dict(enumerate(row)) for row in values],
    }
    (theirs, _), seconds = timed(
        optimize_acqf_mixed, step.function(name), q=1, num_restarts=10, raw_samples=256, **space
    )
    result = solve_acqf_ilp(function := step.function(name), **space)
    yield Row.of("fixed_features_list", result, seconds, lead(function, result.candidates, theirs))


def hypervolume(step: Step, q: int, seed: int) -> Iterator[Row]:
    """The lead is the whole batch's."""
    second = loops.reaction(step.space, seed + 1)
    Y = torch.tensor([[second(x)] for x in step.X.numpy()], dtype=torch.double)
    steps = step, fitted_step(step.problem, step.space, step.X, Y)

    def function():
        torch.manual_seed(0)
        model, reference = ModelListGP(*(s.model() for s in steps)), [s.Y.min() for s in steps]
        return qLogNoisyExpectedHypervolumeImprovement(
            model, reference, step.X, prune_baseline=True
        )

    theirs, seconds = timed(botorchs_points, function(), step.space, step.X, q)
    result = solve_acqf_ilp(function(), q, **step.space.arguments())
    with torch.no_grad():
        ahead = (function()(result.candidates[None]) - function()(theirs[None])).item()
    yield Row.of(f"qLogNEHVI, q = {q}", result, seconds, ahead)


def whole_loop(problem: str, seed: int) -> Iterator[Row]:
    """The lead is in the best value found in 30 evaluations, in deviations of the first ten."""
    space, function, found = MIXED[problem], loops.mixed_function(problem, seed), []

    def ours(_, log_ei):
        return solve_acqf_ilp(log_ei, **space.arguments(), time_limit=1).candidates

    def theirs(step, log_ei):
        return botorchs_points(log_ei, space, step.X, num_restarts=4, raw_samples=512)

    for optimiser in ours, theirs:
        torch.manual_seed(seed)
        found.append(timed(loops.run_loop, problem, function, space, (30,), optimiser))
    ([step], seconds), ([rival], peer_seconds) = found
    ahead = (step.Y.max() - rival.Y.max()) / step.Y[:10].std()
    yield Row("whole loops", seconds, peer_seconds, ahead.item())


def jobs(seed: int) -> Jobs:
    for name, problem in itertools.product(("log EI", "qLogNEI"), MIXED):
        for step in steps_of(problem, seed):
            if step.space.is_small:
                yield f"{name} {problem} {len(step.X)}", partial(wide_columns, step, name)
            if problem == LISTED:
                yield f"listed {name} {len(step.X)}", partial(listed, step, name)
    yield "hypervolume", partial(hypervolume, steps_of(WITH_CATEGORIES, seed)[0], 8, seed)
    for problem, count in ("Hartmann 3", 4), ("Hartmann 6", 4), (WITH_CATEGORIES, 1):
        for number in range(count):
            yield f"loop {problem} {number}", partial(whole_loop, problem, 100 * seed + number)
