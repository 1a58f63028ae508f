"""The commonest call: `optimize_acqf` with ten restarts, through `botorch_ilp.optim`.

Building the function counts on both sides. The lead is in log value: for a batch by fresh samples,
and for one point by the function that BoTorch optimised.
"""

import itertools
import tracemalloc
from collections.abc import Iterator
from functools import partial

import torch
from botorch import acquisition
from botorch import optim as botorchs
from botorch.sampling import SobolQMCNormalSampler

from benchmarks.speed import loops
from benchmarks.speed.fits import on_box
from benchmarks.speed.loops import Space, Step
from benchmarks.speed.measure import Jobs, Row, lead, timed
from benchmarks.speed.whole_batches import true_log_value
from botorch_ilp import optim as ours
from botorch_ilp.fit import fit_gpytorch_mll

NAMES = "qLogEI", "qLogNEI"
# Observations, columns and candidates.
SIZES = {
    "q = 3 to 8": ((20, 6, 3), (60, 6, 8), (40, 10, 4), (100, 12, 6), (60, 20, 5)),
    "q = 1": ((20, 6, 1), (60, 6, 1), (40, 10, 1), (100, 20, 1), (80, 30, 1)),
    "1,000 and 2,000 observations": ((1000, 10, 1), (2000, 6, 1)),
}


def fitted_step(n: int, d: int, seed: int) -> Step:
    torch.manual_seed(1000 * seed + n + d)
    X, Y = on_box(n, d, seed)
    return loops.fitted_step(f"box {d}", Space(continuous=d), X, Y, fit_gpytorch_mll)


def call(module, step: Step, model, name: str, q: int) -> tuple:
    """The function, and its candidates."""
    torch.manual_seed(0)
    if name == "qLogEI":
        function = acquisition.qLogExpectedImprovement(model, step.Y.max())
    else:
        function = acquisition.qLogNoisyExpectedImprovement(model, step.X)
    bounds = step.space.arguments()["bounds"]
    return function, module.optimize_acqf(function, bounds, q, 10, 512)[0].detach()


def measure(case: str, n: int, d: int, q: int, seed: int) -> Iterator[Row]:
    step = fitted_step(n, d, seed)
    for name in NAMES:
        (_, found), seconds = timed(call, ours, step, step.model(), name, q)
        (function, theirs), peer_seconds = timed(call, botorchs, step, step.model(), name, q)
        if q == 1:
            advantage = lead(function, found, theirs)
        else:
            advantage = true_log_value(step, name, found) - true_log_value(step, name, theirs)
        yield Row(case, seconds, peer_seconds, advantage, figure=n)


def probability_on_a_list(seed: int) -> Iterator[Row]:
    step = fitted_step(60, 10, seed)
    choices = step.space.sample(16384)
    found = []
    for module in ours, botorchs:
        sampler = SobolQMCNormalSampler(torch.Size([512]), seed=0)
        function = acquisition.qProbabilityOfImprovement(step.model(), step.Y.max(), sampler)
        (_, values), seconds = timed(module.optimize_acqf_discrete, function, 2, choices)
        found.append((seconds, values[-1].item()))
    (seconds, value), (peer_seconds, peer_value) = found
    yield Row("qPI on a list", seconds, peer_seconds, value - peer_value)


def growth(seed: int) -> Iterator[Row]:
    """The peer is our own smaller call. The figure is the larger one's memory as a multiple."""

    def cost(step: Step, q: int) -> tuple[float, int]:
        _, seconds = timed(call, ours, step, step.model(), "qLogEI", q)
        tracemalloc.start()
        call(ours, step, step.model(), "qLogEI", q)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return seconds, peak

    narrow = fitted_step(100, 20, seed)
    seconds, peak = cost(narrow, 4)
    for case, step, q in ("batch", narrow, 40), ("columns", fitted_step(100, 200, seed), 4):
        more_seconds, higher_peak = cost(step, q)
        yield Row(f"ten times the {case}", more_seconds, seconds, figure=higher_peak / peak)


def jobs(seed: int) -> Jobs:
    small = fitted_step(10, 6, seed)
    for module, name, q in itertools.product((ours, botorchs), NAMES, (1, 2)):
        call(module, small, small.model(), name, q)  # A process's first calls import much.
    list(probability_on_a_list(0))  # It loads a compiled screen.
    for case, sizes in SIZES.items():
        for n, d, q in sizes:
            yield f"{n} {d} {q}", partial(measure, case, n, d, q, seed)
    yield "list", partial(probability_on_a_list, seed)
    yield "growth", partial(growth, seed)
