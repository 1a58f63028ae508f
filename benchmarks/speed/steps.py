"""Whole steps: build the model, fit it, build the function, and optimise it.

The two sides fit their own models, so their points cannot be compared. `patched_loops` compares
what whole loops find. The figure is the number of observations.
"""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import botorch.fit
import botorch.optim
import torch
from botorch import acquisition
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from benchmarks.speed.fits import matern, on_box
from benchmarks.speed.loops import Space
from benchmarks.speed.measure import Jobs, Row, timed
from benchmarks.tasks import PROBLEMS, paper_task
from botorch_ilp import patch_botorch, solve_acqf_ilp
from botorch_ilp.fit import fit_gpytorch_mll

BIT_COUNTS = 20, 40, 60
# Up to this many bits, BoTorch's side lists the whole space.
MAX_LISTED_BITS = 14
# Observations, columns and candidates.
BOX_SIZES = (20, 6, 1), (60, 6, 1), (40, 12, 1), (100, 20, 1), (30, 6, 4), (60, 12, 4)


def function_of(name: str, model, X: Tensor, Y: Tensor):
    if name == "log EI":
        return acquisition.LogExpectedImprovement(model, Y.max())
    if name == "qLogEI":
        return acquisition.qLogExpectedImprovement(model, Y.max())
    return acquisition.qLogNoisyExpectedImprovement(model, X)


@dataclass
class TimedStep:
    """The whole step also includes building the model and the function."""

    found: Any
    fit_seconds: float
    optimiser_seconds: float
    seconds: float


def timed_step(model_class, fit: Callable, optimise: Callable, name: str, X, Y) -> TimedStep:
    start = time.perf_counter()
    model = model_class(X, Y)
    _, fit_seconds = timed(fit, ExactMarginalLogLikelihood(model.likelihood, model))
    found, optimiser_seconds = timed(optimise, function_of(name, model, X, Y))
    return TimedStep(found, fit_seconds, optimiser_seconds, time.perf_counter() - start)


def rows_of(case: str, ours: TimedStep, theirs: TimedStep, **fields) -> Iterator[Row]:
    yield Row(f"{case}: whole step", ours.seconds, theirs.seconds, **fields)
    yield Row(f"{case}: fit", ours.fit_seconds, theirs.fit_seconds)
    yield Row(f"{case}: optimiser", ours.optimiser_seconds, theirs.optimiser_seconds)


def our_step_on_bits(name: str, X: Tensor, Y: Tensor, **arguments) -> TimedStep:
    optimise = partial(solve_acqf_ilp, X_avoid=X, **arguments)
    return timed_step(matern, fit_gpytorch_mll, optimise, name, X, Y)


def botorchs_step_on_bits(name: str, X: Tensor, Y: Tensor, choices: Tensor | None) -> TimedStep:
    if choices is None:
        columns = Space(bits=X.shape[1]).columns
        search = botorch.optim.optimize_acqf_discrete_local_search
        optimise = partial(search, discrete_choices=columns, q=1, X_avoid=X)
    else:
        optimise = partial(botorch.optim.optimize_acqf_discrete, q=1, choices=choices, X_avoid=X)
    return timed_step(matern, botorch.fit.fit_gpytorch_mll, optimise, name, X, Y)


def on_bits(problem: str, d: int, seed: int) -> Iterator[Row]:
    """At three stages of a loop that our local search drives. Our steps include the proof."""
    task = paper_task(problem, d, seed, seed)
    X = torch.tensor(task.starts, dtype=torch.double)
    choices = torch.cartesian_prod(*Space(bits=d).columns) if d <= MAX_LISTED_BITS else None
    while len(X) <= BIT_COUNTS[-1]:
        Y = torch.tensor([[task.function(x)] for x in X.numpy()], dtype=torch.double)
        for name in ("log EI", "qLogNEI") * (len(X) in BIT_COUNTS):
            ours = our_step_on_bits(name, X, Y, choices=choices)
            theirs = botorchs_step_on_bits(name, X, Y, choices)
            proved = int(ours.found.certified)
            yield from rows_of(f"{d} bits", ours, theirs, picks=1, proved=proved, figure=len(X))
        searched = our_step_on_bits("log EI", X, Y, solver="local_search")
        X = torch.cat([X, searched.found.candidates])


def step_on_box(name: str, X: Tensor, Y: Tensor, q: int = 1) -> TimedStep:
    """As in any BoTorch program. It is ours under `patch_botorch`."""
    bounds = Space(continuous=X.shape[1]).arguments()["bounds"]

    def optimise(function) -> Tensor:
        return botorch.optim.optimize_acqf(function, bounds, q, 10, 512)[0].detach()

    return timed_step(SingleTaskGP, botorch.fit.fit_gpytorch_mll, optimise, name, X, Y)


def on_boxes(name: str, seed: int) -> Iterator[Row]:
    for n, d, q in BOX_SIZES:
        X, Y = on_box(n, d, seed)
        with patch_botorch():
            ours = step_on_box(name, X, Y, q)
        yield from rows_of(f"boxes, q = {q}", ours, step_on_box(name, X, Y, q), figure=n)


def warm_up() -> None:
    """Loads the compiled searches, which a process does once."""
    X, Y = on_box(10, 8, 0)
    choices = torch.cartesian_prod(*Space(bits=8).columns)
    for name, arguments in itertools.product(("log EI", "qLogNEI"), ({"choices": choices}, {})):
        our_step_on_bits(name, X.round(), Y, solver="auto" if arguments else "bnb", **arguments)
        step_on_box(name, X, Y)


def jobs(seed: int) -> Jobs:
    warm_up()
    for number, d in enumerate((14, 30, 60)):
        for shift in 0, 2:
            problem = PROBLEMS[(seed + number + shift) % len(PROBLEMS)]
            yield f"bits {d} {problem}", partial(on_bits, problem, d, seed)
    for name in "qLogEI", "qLogNEI":
        yield f"boxes {name}", partial(on_boxes, name, seed)
