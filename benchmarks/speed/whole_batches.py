"""Whole batches beside BoTorch's joint optimiser. The lead is in log value, by fresh samples."""

from collections.abc import Iterator
from functools import partial

import torch
from botorch.optim import optimize_acqf
from torch import Tensor

from benchmarks.speed.loops import Step, steps_of
from benchmarks.speed.measure import Jobs, Row, timed
from benchmarks.speed.points import box_step
from botorch_ilp import solve_acqf_ilp

SAMPLES = 8192


def true_log_value(step: Step, name: str, batch: Tensor) -> float:
    """Both sides are judged on the same normal draws."""
    count = len(step.X)
    with torch.no_grad():
        posterior = step.model().posterior(torch.cat([step.X, batch]))
        shape = posterior.base_sample_shape
        draws = torch.quasirandom.SobolEngine(shape.numel(), True, seed=1).draw(
            SAMPLES, dtype=torch.double
        )
        normal = torch.special.ndtri(draws.flip(1).clamp(1e-9, 1 - 1e-9)).view(SAMPLES, *shape)
        samples = posterior.rsample_from_base_samples(torch.Size([SAMPLES]), normal)[..., 0]
    best = step.Y.max() if name == "qLogEI" else samples[:, :count].amax(dim=1)
    return (samples[:, count:].amax(dim=1) - best).clamp(min=0).mean().log().item()


def ties(kind: str, q: int) -> dict:
    if kind == "a shared column":
        signs = torch.tensor([1.0, -1.0], dtype=torch.double)
        return {
            "equality_constraints": [
                (torch.tensor([[0, 0], [i, 0]]), signs, 0.0) for i in range(1, q)
            ]
        }
    if kind == "a budget":
        places = torch.cartesian_prod(torch.arange(q), torch.arange(3))
        return {"inequality_constraints": [(places, -torch.ones(3 * q).double(), -0.9 * q)]}
    return {}


def measure(make_step, name: str, q: int) -> Iterator[Row]:
    step = make_step()
    bounds = step.space.arguments()["bounds"]
    for kind in "free", "a shared column", "a budget":
        (theirs, _), seconds = timed(
            optimize_acqf,
            step.function(name),
            bounds,
            q,
            10,
            512,
            {"maxiter": 200},
            **ties(kind, q),
        )
        result = solve_acqf_ilp(
            step.function(name), q, bounds=bounds, sequential=False, **ties(kind, q)
        )
        ours, theirs = (true_log_value(step, name, own) for own in (result.candidates, theirs))
        yield Row.of(kind, result, seconds, ours - theirs, figure=q)


def jobs(seed: int) -> Jobs:
    for name, q, make_step in (
        ("qLogEI", 3, lambda: steps_of("Hartmann 6", seed)[0]),
        ("qLogNEI", 8, lambda: steps_of("Hartmann 6", seed)[1]),
        ("qLogNEI", 4, partial(box_step, 10, 40, seed)),
        ("qLogEI", 5, partial(box_step, 20, 60, seed)),
    ):
        yield f"{name} {q}", partial(measure, make_step, name, q)
