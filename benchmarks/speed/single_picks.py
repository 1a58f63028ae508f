"""Other functions and models on grids, against BoTorch's local search. The figure is the gap."""

from collections.abc import Callable, Iterator
from functools import partial

import torch
from botorch.optim import optimize_acqf_discrete_local_search
from torch import Tensor

from benchmarks.speed.families import load_family, random_case
from benchmarks.speed.functions import FUNCTIONS, build, loops_for
from benchmarks.speed.measure import Jobs, Row, lead, timed
from botorch_ilp import solve_acqf_ilp

# One in so many of each family's models is measured, with the mean, UCB and log EI in turn.
FAMILIES = {"loop": 7, "loop-ard": 7, "categories": 5, "random": 7}


def measure(case: str, make: Callable, X: Tensor, columns: list | None) -> Iterator[Row]:
    columns = columns or [torch.tensor([0.0, 1.0]).double()] * X.shape[1]
    (theirs, _), seconds = timed(optimize_acqf_discrete_local_search, make(), columns, 1, X_avoid=X)
    for label, limit in (case, 30), ("all, a fifth", seconds / 5):
        result = solve_acqf_ilp(f := make(), discrete_choices=columns, X_avoid=X, time_limit=limit)
        ahead = lead(f, result.candidates, theirs)
        yield Row.of(label, result, seconds, ahead, figure=result.gaps.item())


def hard(d: int, lengthscale: float, seed: int) -> Iterator[Row]:
    """UCB on 150 scattered observations. The gap is in deviations of the outcome."""
    case = random_case("Ising", d, 150, seed).fitted(lengthscale)
    for solver in "auto", "bnb":
        result = solve_acqf_ilp(case.acquisition("ucb"), margin=1, solver=solver, time_limit=10)
        yield Row.of(f"hard, {solver}", result, figure=(result.gaps / case.Y.std()).item())


def jobs(seed: int) -> Jobs:
    for family, spacing in FAMILIES.items():
        for number, case in enumerate(load_family(family, seed)[::spacing]):
            make = partial(case.acquisition, ("mean", "ucb", "log_ei")[number % 3])
            columns = case.space.get("discrete_choices")
            yield f"{family} {number}", partial(measure, family, make, case.X, columns)
    for number, case in enumerate(load_family("loop", seed)[::3]):
        make = partial(case.acquisition, "mean")
        yield f"mean {number}", partial(measure, "loop, the mean", make, case.X, None)
    for name in FUNCTIONS:
        loops = loops_for(name, seed)
        for number, outcomes in enumerate(loops[:: len(loops) // 4 | 1]):
            make = partial(build, name, outcomes)
            yield f"{name} {number}", partial(measure, name, make, outcomes[0].X, None)
    for d, lengthscale in (50, 3.0), (60, 4.0), (60, 5.0):
        yield f"hard {d} {lengthscale}", partial(hard, d, lengthscale, seed)
