"""Proofs of qLogNEHVI with default arguments. The figure is the number of baseline points."""

from collections.abc import Iterator
from functools import partial

import torch
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement

from benchmarks.speed.loops import (
    MIXED,
    MIXED_COUNTS,
    STEPS_PER_FIT,
    Space,
    Step,
    botorchs_points,
    fitted_step,
    kept_steps,
    reaction,
)
from benchmarks.speed.measure import Jobs, Row, lead, timed
from botorch_ilp import solve_acqf_ilp
from botorch_ilp.fit import fit_gpytorch_mll

SMALL = {name: space for name, space in MIXED.items() if space.is_small}
BITS = {f"{d} bits": Space(bits=d) for d in (20, 30, 40)}


def objectives(space: Space, count: int, seed: int):
    """Peaks in different places, or on bits, quadratic forms that are partly opposed."""
    if space.continuous:
        functions = [reaction(space, count * seed + m) for m in range(count)]
        return lambda X: X.new_tensor([[f(x) for f in functions] for x in X.numpy()])
    generator = torch.Generator().manual_seed(seed)
    forms = torch.randn(count, space.d, space.d, generator=generator).double() / space.d**0.5
    return lambda X: torch.einsum("ni,mij,nj->nm", X, forms - forms.mean(dim=0) / 2, X)


def function_of(step: Step):
    """The reference point is the worst of the random starts, in each objective."""
    torch.manual_seed(0)
    reference = step.Y[: 2 * STEPS_PER_FIT].amin(dim=0)
    return qLogNoisyExpectedHypervolumeImprovement(
        step.model(), reference, step.X, prune_baseline=True
    )


def run_loop(problem: str, space: Space, count: int, seed: int) -> list[Step]:
    evaluate = objectives(space, count, seed)
    X = space.sample(2 * STEPS_PER_FIT)
    steps = []
    while True:
        step = fitted_step(problem, space, X, evaluate(X), fit_gpytorch_mll)
        steps += [step] if len(X) in MIXED_COUNTS else []
        if len(X) == MIXED_COUNTS[-1]:
            return steps
        batch = solve_acqf_ilp(
            function_of(step), q=STEPS_PER_FIT, solver="local_search", **step.space_arguments()
        )
        X = torch.cat([X, batch.candidates])


def steps_of(name: str, count: int, seed: int) -> list[Step]:
    problem = f"{name}, {count} objectives"
    return kept_steps(problem, seed, partial(run_loop, problem, (SMALL | BITS)[name], count, seed))


def measure(name: str, count: int, seed: int, case: str) -> Iterator[Row]:
    for step in steps_of(name, count, seed):
        result = solve_acqf_ilp(function_of(step), **step.space_arguments())
        function = function_of(step)
        theirs, seconds = timed(botorchs_points, function, step.space, step.X)
        margin = lead(function, result.candidates, theirs)
        yield Row.of(case, result, seconds, margin, figure=len(function.X_baseline))


def jobs(seed: int) -> Jobs:
    for spaces, count, case in (
        (SMALL, 2, "two objectives, small mixed spaces"),
        (BITS, 2, "two objectives, bits"),
        (SMALL, 3, "three objectives, small mixed spaces"),
    ):
        if count == 3 and seed % 2:  # BoTorch takes minutes on these, so every other seed must do.
            continue
        for name in spaces:
            yield f"{case}: {name}", partial(measure, name, count, seed, case)
