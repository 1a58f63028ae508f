"""Whole steps: build the model, fit it, build the function, and optimise it.

The two sides fit their own models, so their points cannot be compared. `patched_loops` compares
what whole loops find. The figure is the number of observations.
"""

import itertools
from collections.abc import Iterator
from functools import partial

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
from botorch_ilp import Status, patch_botorch, solve_acqf_ilp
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


def our_step_on_bits(name: str, X: Tensor, Y: Tensor, **arguments):
    model = matern(X, Y)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return solve_acqf_ilp(function_of(name, model, X, Y), X_avoid=X, **arguments)


def botorchs_step_on_bits(name: str, X: Tensor, Y: Tensor, choices: Tensor | None):
    model = matern(X, Y)
    botorch.fit.fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    function = function_of(name, model, X, Y)
    if choices is not None:
        return botorch.optim.optimize_acqf_discrete(function, 1, choices, X_avoid=X)
    columns = Space(bits=X.shape[1]).columns
    return botorch.optim.optimize_acqf_discrete_local_search(function, columns, 1, X_avoid=X)


def on_bits(problem: str, d: int, seed: int) -> Iterator[Row]:
    """At three stages of a loop that our local search drives. Our steps include the proof."""
    task = paper_task(problem, d, seed, seed)
    X = torch.tensor(task.starts, dtype=torch.double)
    choices = torch.cartesian_prod(*Space(bits=d).columns) if d <= MAX_LISTED_BITS else None
    while len(X) <= BIT_COUNTS[-1]:
        Y = torch.tensor([[task.function(x)] for x in X.numpy()], dtype=torch.double)
        for name in ("log EI", "qLogNEI") * (len(X) in BIT_COUNTS):
            result, seconds = timed(our_step_on_bits, name, X, Y, choices=choices)
            _, peer_seconds = timed(botorchs_step_on_bits, name, X, Y, choices)
            proved = result.statuses.count(Status.OPTIMAL)
            case = f"{d} bits, {name}"
            yield Row(case, seconds, peer_seconds, picks=1, proved=proved, figure=len(X))
        X = torch.cat([X, our_step_on_bits("log EI", X, Y, solver="local_search").candidates])


def step_on_box(name: str, X: Tensor, Y: Tensor, q: int = 1):
    """As in any BoTorch program. It is ours under `patch_botorch`."""
    model = SingleTaskGP(X, Y)
    botorch.fit.fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    function = function_of(name, model, X, Y)
    bounds = Space(continuous=X.shape[1]).arguments()["bounds"]
    return botorch.optim.optimize_acqf(function, bounds, q, 10, 512)[0].detach()


def on_boxes(name: str, seed: int) -> Iterator[Row]:
    for n, d, q in BOX_SIZES:
        X, Y = on_box(n, d, seed)
        with patch_botorch():
            _, seconds = timed(step_on_box, name, X, Y, q)
        _, peer_seconds = timed(step_on_box, name, X, Y, q)
        yield Row(f"boxes, q = {q}", seconds, peer_seconds, figure=n)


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
