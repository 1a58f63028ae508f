"""The models that the solvers are timed on. Each family is built once per seed, and kept."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import torch
from botorch.acquisition import LogExpectedImprovement, PosteriorMean, UpperConfidenceBound
from botorch.fit import fit_gpytorch_mll
from botorch.models import MixedSingleTaskGP, SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from benchmarks.speed.measure import kept
from benchmarks.tasks import PROBLEMS, SIZES, distinct_points, paper_task
from botorch_ilp import ILPBO, HammingGP, MarginSchedule, fit_hamming_gp

LOOP_COUNTS = (9, 24, 39, 54)


@dataclass
class Case:
    """`kind` names a model in `MODELS`. `margin` is that of the paper's schedule."""

    problem: str
    X: Tensor
    Y: Tensor
    kind: str
    margin: int = 1
    space: dict = field(default_factory=dict)
    parameters: dict | None = None

    def model(self):
        """A new one, as after a fit: no prediction is cached."""
        model = MODELS[self.kind](self.X, self.Y)
        model.load_state_dict(self.parameters)
        return model.eval()

    def fitted(self, lengthscale: float | None = None) -> "Case":
        model = MODELS[self.kind](self.X, self.Y)
        if lengthscale is not None:
            model.covar_module.lengthscale = lengthscale
        elif isinstance(model, HammingGP):
            fit_hamming_gp(model)
        else:
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        self.parameters = model.state_dict()
        return self

    def acquisition(self, name: str):
        model = self.model()
        if name == "mean":
            return PosteriorMean(model)
        if name == "ucb":
            return UpperConfidenceBound(model, beta=4.0)
        return LogExpectedImprovement(model, best_f=self.Y.max())


MODELS = {
    "hamming": HammingGP,
    "default": SingleTaskGP,
    "hamming-categorical": lambda X, Y: HammingGP(X, Y, categorical_features=range(X.shape[1])),
    "mixed": lambda X, Y: MixedSingleTaskGP(X, Y, cat_dims=list(range(X.shape[1]))),
}


def run_loop(function: Callable, d: int, count: int, seed: int, **space) -> tuple[Tensor, Tensor]:
    """The paper's loop."""
    optimizer = ILPBO(d, seed=seed, time_limit=0.05, options={"threads": 1}, **space)
    while len(optimizer.X) < count:
        X = optimizer.ask()
        optimizer.tell(X, [function(x) for x in X.numpy()])
    return optimizer.X, optimizer.Y


def loop_cases(kind: str, sizes: tuple, counts: tuple, seed: int) -> Iterator[Case]:
    for problem, d in itertools.product(PROBLEMS, sizes):
        X, Y = run_loop(paper_task(problem, d, seed, seed).function, d, max(counts), seed)
        for count in counts:
            margin = MarginSchedule(d)(count - 4, count)
            yield Case(problem, X[:count], Y[:count], kind, margin).fitted()


def random_case(problem: str, d: int, count: int, seed: int) -> Case:
    X = distinct_points([2] * d, count, np.random.default_rng([seed, d, count]))
    function = paper_task(problem, d, seed, seed).function
    Y = torch.tensor([[function(x)] for x in X], dtype=torch.double)
    return Case(problem, torch.tensor(X, dtype=torch.double), Y, "hamming")


def random_cases(seed: int) -> Iterator[Case]:
    for problem, d, count in itertools.product(PROBLEMS, (30, 45, 60), (50, 150)):
        yield random_case(problem, d, count, seed).fitted()


def potts_function(d: int, size: int, seed: int) -> Callable:
    """Random effects of single categories and of pairs of them."""
    rng = np.random.default_rng([seed, d, size])
    single, pair = rng.normal(size=d * size), rng.normal(size=(d * size, d * size)) / d**0.5

    def function(x: np.ndarray) -> float:
        levels = x.astype(int) + size * np.arange(d)
        return single[levels].sum() + pair[np.ix_(levels, levels)].sum() / 2

    return function


def category_cases(seed: int) -> Iterator[Case]:
    for d, size in (10, 4), (10, 20), (15, 8), (20, 12), (25, 4), (25, 20):
        space = {"discrete_choices": [torch.arange(size, dtype=torch.double)] * d}
        function = potts_function(d, size, seed)
        X, Y = run_loop(function, d, 54, seed, categorical_features=range(d), **space)
        for kind, count in itertools.product(("hamming-categorical", "mixed"), (24, 54)):
            yield Case(f"Potts-{size}", X[:count], Y[:count], kind, space=space).fitted()


def noisy_loop_cases(seed: int) -> Iterator[Case]:
    """Each loop as it is and with noise of 0.2 deviations, one of them early and one late."""
    for number, (problem, d) in enumerate(itertools.product(PROBLEMS, SIZES)):
        X, Y = run_loop(paper_task(problem, d, seed, seed).function, d, 54, seed)
        for noise, count in zip((0.0, 0.2), (24, 54) if number % 2 else (54, 24), strict=True):
            noisy = Y[:count] + noise * Y[:count].std() * torch.randn_like(Y[:count])
            yield Case(problem, X[:count], noisy, "default").fitted()


def three_outcome_cases(seed: int) -> Iterator[Case]:
    """The noisy loops, with a random cost for each bit and a second problem as further outcomes."""
    for number, case in enumerate(load_family("noisy-loop", seed)):
        if number % 2 == number // 4 % 2:
            d = case.X.shape[1]
            other = paper_task("Ising", d, seed + 1, seed + 1).function
            costs = case.X @ torch.rand(d, 1, dtype=torch.double)
            Y = torch.cat(
                [case.Y, -costs, torch.tensor([[other(x)] for x in case.X.numpy()])], dim=1
            )
            for y in Y.T:
                yield Case(case.problem, case.X, y[:, None], "default").fitted()


FAMILIES = {
    "loop": lambda seed: loop_cases("hamming", SIZES, LOOP_COUNTS, seed),
    "loop-ard": lambda seed: loop_cases("default", SIZES, LOOP_COUNTS, seed),
    "random": random_cases,
    "categories": category_cases,
    "noisy-loop": noisy_loop_cases,
    "three-outcomes": three_outcome_cases,
}


def load_family(name: str, seed: int) -> list[Case]:
    stored = kept(name, seed, lambda: [vars(case) for case in FAMILIES[name](seed)])
    return [Case(**fields) for fields in stored]
