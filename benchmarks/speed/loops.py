"""Models from whole loops.

Our fit and our local search drive the loops, since BoTorch's would double the benchmark's time.
Each model that is measured is then fitted by BoTorch.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from botorch import acquisition
from botorch.fit import fit_gpytorch_mll
from botorch.models import MixedSingleTaskGP, SingleTaskGP
from botorch.models.kernels.categorical import CategoricalKernel
from botorch.optim import optimize_acqf, optimize_acqf_discrete_local_search
from botorch.optim.optimize_mixed import optimize_acqf_mixed_alternating
from botorch.test_functions.synthetic import AckleyMixed, Branin, Hartmann
from gpytorch.kernels import ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from benchmarks.speed.measure import kept
from benchmarks.study.field import FIELD, field_task
from botorch_ilp import solve_acqf_ilp
from botorch_ilp.fit import fit_gpytorch_mll as our_fit

DATA = Path(os.environ.get("DATA", "data"))
CAMPAIGN_COUNTS, MIXED_COUNTS = tuple(range(30, 151, 30)), (20, 50)
STEPS_PER_FIT = 5


@dataclass(frozen=True)
class Space:
    """Columns of so many categories, then bits, then continuous columns in [0, 1]."""

    categories: tuple[int, ...] = ()
    bits: int = 0
    continuous: int = 0
    is_scaled: bool = False  # Whether a kernel over categories alone is inside a `ScaleKernel`.

    @property
    def d(self) -> int:
        return len(self.categories) + self.bits + self.continuous

    @property
    def is_small(self) -> bool:
        return self.continuous <= 4 and not self.bits

    @property
    def columns(self) -> list[Tensor]:
        sizes = *self.categories, *[2] * self.bits
        return [torch.arange(size, dtype=torch.double) for size in sizes]

    def arguments(self) -> dict:
        """As `optimize_acqf_mixed_alternating` takes them."""
        values, count = [column.tolist() for column in self.columns], len(self.categories)
        tops = [column[-1] for column in values] + [1.0] * self.continuous
        return {
            "bounds": torch.tensor([[0.0] * self.d, tops], dtype=torch.double),
            "cat_dims": dict(enumerate(values[:count])) or None,
            "discrete_dims": dict(enumerate(values[count:], count)) or None,
        }

    def sample(self, count: int) -> Tensor:
        discrete = [column[torch.randint(len(column), (count, 1))] for column in self.columns]
        return torch.cat([*discrete, torch.rand(count, self.continuous).double()], dim=1)

    def model(self, X: Tensor, Y: Tensor) -> SingleTaskGP:
        if self.categories and self.continuous:
            return MixedSingleTaskGP(X, Y, cat_dims=list(range(len(self.categories))))
        kernel = CategoricalKernel(ard_num_dims=self.d) if self.categories else None
        return SingleTaskGP(X, Y, covar_module=ScaleKernel(kernel) if self.is_scaled else kernel)


@dataclass
class Step:
    """A loop's data after some evaluations, and the model's parameters there."""

    problem: str
    space: Space
    X: Tensor
    Y: Tensor
    parameters: dict

    def model(self) -> SingleTaskGP:
        """A new one, as after a fit: no prediction is cached."""
        model = self.space.model(self.X, self.Y)
        model.load_state_dict(self.parameters, strict=False)
        return model.eval()

    def space_arguments(self) -> dict:
        """As `solve_acqf_ilp` takes them."""
        if self.space.continuous:
            return self.space.arguments()
        return {"discrete_choices": self.space.columns, "X_avoid": self.X}

    def function(self, name: str):
        """With the same baseline and base samples each time."""
        torch.manual_seed(0)
        model, best = self.model(), self.Y.max()
        with torch.no_grad():
            return {
                "mean": lambda: acquisition.PosteriorMean(model),
                "UCB": lambda: acquisition.UpperConfidenceBound(model, 4.0),
                "log EI": lambda: acquisition.LogExpectedImprovement(model, best),
                "qLogEI": lambda: acquisition.qLogExpectedImprovement(model, best),
                "qLogNEI": lambda: acquisition.qLogNoisyExpectedImprovement(model, self.X),
            }[name]()


def fitted(model, fit: Callable = fit_gpytorch_mll):
    fit(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def fitted_step(
    problem: str, space: Space, X: Tensor, Y: Tensor, fit: Callable = fit_gpytorch_mll
) -> Step:
    parameters = fitted(space.model(X, Y), fit).named_parameters()
    return Step(problem, space, X, Y, {name: value.detach() for name, value in parameters})


def botorchs_points(function, space: Space, X: Tensor, q: int = 1, **effort) -> Tensor:
    """From BoTorch's optimiser for that kind of space, with its defaults."""
    if not space.continuous:
        found = optimize_acqf_discrete_local_search(function, space.columns, q, X_avoid=X, **effort)
    elif space.columns:
        found = optimize_acqf_mixed_alternating(function, q=q, **space.arguments(), **effort)
    else:
        effort = {"num_restarts": 20, "raw_samples": 1024} | effort
        found = optimize_acqf(function, space.arguments()["bounds"], q, sequential=True, **effort)
    return found[0].detach()


def searched_point(step: Step, function) -> Tensor:
    return solve_acqf_ilp(function, **step.space_arguments(), solver="local_search").candidates


def run_loop(
    problem: str, function: Callable, space: Space, counts: tuple, optimiser=searched_point
) -> list[Step]:
    """Log EI from random starts. Returns the steps that have so many observations."""
    X = space.sample(2 * STEPS_PER_FIT)
    Y = torch.tensor([[function(x)] for x in X.numpy()], dtype=torch.double)
    steps = []
    while True:
        if len(X) in counts:
            steps.append(fitted_step(problem, space, X, Y))
        if len(X) == counts[-1]:
            return steps
        if len(X) % STEPS_PER_FIT == 0:
            parameters = fitted_step(problem, space, X, Y, our_fit).parameters
        step = Step(problem, space, X, Y, parameters)
        log_ei = step.function("log EI")
        torch.manual_seed(hash(tuple(Y[-5:, 0].tolist())) % 2**31 + len(X))
        x = optimiser(step, log_ei)
        X = torch.cat([X, x])
        Y = torch.cat([Y, Y.new_tensor([[function(x[0].numpy())]])])


def campaign(problem: str, seed: int) -> list[Step]:
    task = field_task(problem, DATA, seed)
    space = Space(tuple(task.sizes)) if task.categorical else Space(bits=len(task.sizes))
    return run_loop(problem, task.function, space, CAMPAIGN_COUNTS)


def on_unit_cube(function) -> Callable:
    low, high = function.bounds
    return lambda x: function(low + (high - low) * torch.tensor(x)).item()


def reaction(space: Space, seed: int) -> Callable:
    """Each category has an effect, and moves the peak in the continuous columns a little."""
    rng, count = np.random.default_rng([seed, space.d]), len(space.categories)
    effects = [rng.normal(size=size) / 3 for size in space.categories]
    shifts = [rng.normal(size=(size, space.continuous)) / 15 for size in space.categories]
    peak, waves = rng.uniform(0.25, 0.75, space.continuous), rng.normal(size=space.continuous)

    def function(x: np.ndarray) -> float:
        levels = x[:count].astype(int)
        offset = x[count:] - peak - sum(s[i] for s, i in zip(shifts, levels, strict=True))
        effect = sum(e[i] for e, i in zip(effects, levels, strict=True))
        return effect + 2 * math.exp(-5 * offset @ offset) + math.sin(4 * waves @ x[count:]) / 4

    return function


MIXED = {
    "Branin": Space(continuous=2),
    "Hartmann 3": Space(continuous=3),
    "192 combinations, 2 continuous": Space((4, 12, 4), continuous=2),
    "50 combinations, 4 continuous": Space((5, 5, 2), continuous=4),
    "1,536 combinations, 3 continuous": Space((4, 12, 4, 8), continuous=3),
    "Hartmann 6": Space(continuous=6),
    "AckleyMixed 13": Space(bits=10, continuous=3),
    "AckleyMixed 53": Space(bits=50, continuous=3),
}


def mixed_function(problem: str, seed: int) -> Callable:
    space = MIXED[problem]
    if space.categories:
        return reaction(space, seed)
    if space.bits:
        return on_unit_cube(AckleyMixed(space.d, negate=True, randomize_optimum=True))
    return on_unit_cube(Branin(negate=True) if space.d == 2 else Hartmann(space.d, negate=True))


def steps_of(problem: str, seed: int) -> list[Step]:
    def run() -> list[Step]:
        if problem in FIELD:
            return campaign(problem, seed)
        return run_loop(problem, mixed_function(problem, seed), MIXED[problem], MIXED_COUNTS)

    return kept_steps(problem, seed, run)


def kept_steps(problem: str, seed: int, run: Callable[[], list[Step]]) -> list[Step]:
    """Each loop is run once for a seed."""

    def as_plain_values() -> list[dict]:
        return [vars(step) | {"space": vars(step.space)} for step in run()]

    stored = kept(problem, seed, as_plain_values)
    return [Step(**fields | {"space": Space(**fields["space"])}) for fields in stored]
