"""Recipes of a few ingredients that sum to one, beside BoFire's own optimiser."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import torch
from botorch.acquisition.multi_objective import IdentityMCMultiOutputObjective
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.models import ModelListGP, SingleTaskGP
from botorch.sampling import SobolQMCNormalSampler
from torch import Tensor

from benchmarks.speed.loops import Space, Step, fitted, fitted_step, kept_steps
from benchmarks.speed.measure import Jobs, Row, lead, timed
from botorch_ilp import solve_acqf_ilp

DOSE = 0.05


def recipes(count: int, d: int, most: int, dose: float, rng: np.random.Generator) -> Tensor:
    X = np.zeros((count, d))
    for x in X:
        size = rng.integers(2, most + 1)
        x[rng.permutation(d)[:size]] = dose + (1 - dose * size) * rng.dirichlet(np.ones(size))
    return torch.from_numpy(X)


def blend(d: int, rng: np.random.Generator):
    """Each ingredient has an effect that levels off, and some pairs help or harm each other."""
    effects, pairs = rng.normal(size=d), rng.normal(size=(d, d)) * (rng.random((d, d)) < 0.3)
    effects, pairs = torch.from_numpy(effects), torch.from_numpy(pairs)
    return lambda X: ((1 - (-3 * X).exp()) @ effects + 4 * ((X @ pairs) * X).sum(dim=1))[:, None]


def rules(d: int, most: int, dose: float) -> dict:
    return {
        "bounds": torch.tensor([[dose] * d, [1.0] * d], dtype=torch.double),
        "equality_constraints": [(torch.arange(d), torch.ones(d).double(), 1.0)],
        "cardinality_constraints": [(range(d), 0, most)],
        "semicontinuous_dims": range(d if dose else 0),
    }


def campaign(d: int, most: int, dose: float, seed: int) -> list[Step]:
    """After 40 and 80 observations. Each round takes the ten best of 2,000 random recipes."""
    rng, steps = np.random.default_rng([seed, d]), []
    function, X = blend(d, rng), recipes(20, d, most, dose, rng)
    while len(X) <= 80:
        steps.append(fitted_step("mixture", Space(continuous=d), X, function(X)))
        rivals, log_ei = recipes(2000, d, most, dose, rng), steps[-1].function("log EI")
        with torch.no_grad():
            X = torch.cat([X, rivals[log_ei(rivals[:, None]).topk(10).indices]])
    return [step for step in steps if len(step.X) in (40, 80)]


def through_bofire(
    step: Step, name: str, most: int, dose: float, optimiser
) -> tuple[Tensor, float]:
    """Only the optimiser is timed, and it is given our model and function."""
    from bofire.data_models.constraints.api import LinearEqualityConstraint, NChooseKConstraint
    from bofire.data_models.domain.api import Domain
    from bofire.data_models.features.api import ContinuousInput, ContinuousOutput

    keys = [f"x{i:02}" for i in range(step.space.d)]
    domain = Domain.from_lists(
        [ContinuousInput(key=key, bounds=(dose, 1), allow_zero=dose > 0) for key in keys],
        [ContinuousOutput(key="y")],
        [
            LinearEqualityConstraint(features=keys, coefficients=[1] * len(keys), rhs=1),
            NChooseKConstraint(features=keys, min_count=0, max_count=most, none_also_valid=False),
        ],
    )
    tried = pd.DataFrame(step.X.numpy(), columns=keys).assign(y=step.Y.ravel(), valid_y=1)
    found, seconds = timed(optimiser.optimize, 1, [step.function(name)], domain, tried)
    return torch.tensor(found[keys].to_numpy()), seconds


def measure(d: int, most: int, dose: float, count: int, name: str, seed: int) -> Iterator[Row]:
    from bofire.data_models.strategies.api import BotorchOptimizer
    from bofire.strategies.predictives.acqf_optimization import get_optimizer

    from botorch_ilp.bofire import ILPOptimizer

    steps = kept_steps(f"{most} of {d} {dose}", seed, partial(campaign, d, most, dose, seed))
    step = next(step for step in steps if len(step.X) == count)
    theirs, seconds = through_bofire(step, name, most, dose, get_optimizer(BotorchOptimizer()))
    for solver in ["local_search"] + ["auto"] * (d == 10):
        result = solve_acqf_ilp(f := step.function(name), **rules(d, most, dose), solver=solver)
        yield Row.of(solver, result, seconds, lead(f, result.candidates, theirs), figure=d)
    ours, own = through_bofire(step, name, most, dose, ILPOptimizer())
    yield Row("ILPOptimizer", own, seconds, lead(step.function(name), ours, theirs), figure=d)


def whole_problem(seed: int) -> Iterator[Row]:
    """4 of 12 and a shared temperature, with two objectives and a limit on a third outcome.

    The peer picks greedily from 10,000 random recipes, a thousand at each of ten temperatures.
    """
    rng, q = np.random.default_rng(seed), 8
    X = torch.cat([recipes(40, 12, 4, DOSE, rng), torch.from_numpy(rng.random((40, 1)))], dim=1)
    Y = torch.cat(
        [blend(12, rng)(X[:, :12]) - (X[:, 12:] - best) ** 2 for best in (0.3, 0.8, 0.5)], dim=1
    )
    models = [fitted(SingleTaskGP(X, y[:, None])) for y in Y.T]

    def function(samples: int):
        torch.manual_seed(samples)
        return qLogNoisyExpectedHypervolumeImprovement(
            ModelListGP(*models),
            Y[:, :2].min(dim=0).values,
            X,
            SobolQMCNormalSampler(torch.Size([samples])),
            IdentityMCMultiOutputObjective([0, 1]),
            [lambda y: Y[:, 2].median() - y[..., 2]],
            prune_baseline=True,
        )

    def from_random_recipes() -> Tensor:
        batches = []
        for heat in np.linspace(0, 1, 10):
            rows = torch.cat([recipes(1000, 12, 4, DOSE, rng), torch.full((1000, 1), heat)], dim=1)
            batches.append(solve_acqf_ilp(function(128), q, rows).candidates)
        return torch.stack(batches)

    space = rules(12, 4, DOSE)
    space["bounds"] = torch.cat([space["bounds"], torch.tensor([[0.0], [1.0]])], dim=1)
    space["equality_constraints"] += [([[0, 12], [i, 12]], [1.0, -1.0], 0.0) for i in range(1, q)]
    result, (theirs, seconds) = (
        solve_acqf_ilp(function(128), q, **space),
        timed(from_random_recipes),
    )
    judge = function(512)
    with torch.no_grad():
        ours, *rivals = (judge(batch[None]).item() for batch in [result.candidates, *theirs])
    yield Row.of("the whole problem", result, seconds, ours - max(rivals))


def jobs(seed: int) -> Jobs:
    yield "the whole problem", partial(whole_problem, seed)
    # Each size has each of the four settings once, and the smallest has each with both counts.
    for (d, most), dose, name in itertools.product(
        ((10, 3), (20, 4), (40, 5)), (0.0, DOSE), ("log EI", "qLogNEI")
    ):
        for count in (40, 80) if d == 10 else [(40, 80)[(name == "log EI") == bool(dose)]]:
            yield (
                f"{most} of {d} {dose} {count} {name}",
                partial(measure, d, most, dose, count, name, seed),
            )
