"""Whole loops on Hartmann 6, with and without the patch. The lead is in the best value found."""

from collections.abc import Iterator
from functools import partial

import torch
from botorch.test_functions import Hartmann

from benchmarks.speed.measure import Jobs, Row, timed
from benchmarks.speed.steps import step_on_box
from botorch_ilp import patch_botorch

STARTS, STEPS = 10, 50


def best_value(seed: int) -> float:
    torch.manual_seed(seed)
    hartmann = Hartmann(negate=True)
    X = torch.rand(STARTS, 6, dtype=torch.double)
    for _ in range(STEPS):
        candidate = step_on_box("qLogEI", X, hartmann(X)[:, None]).found
        X = torch.cat([X, candidate])
    return hartmann(X).max().item()


def measure(seed: int) -> Iterator[Row]:
    with patch_botorch():
        ours, seconds = timed(best_value, seed)
    theirs, peer_seconds = timed(best_value, seed)
    yield Row("Hartmann 6", seconds, peer_seconds, ours - theirs, figure=ours)


def jobs(seed: int) -> Jobs:
    yield "Hartmann 6", partial(measure, seed)
