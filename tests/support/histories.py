"""Seeded random things that happen to a model before its acquisition function is optimised."""

import copy
from dataclasses import dataclass

import numpy as np
import torch
from botorch import acquisition
from botorch.models import MixedSingleTaskGP, SingleTaskGP
from botorch.models.transforms import Normalize
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.kernels import MaternKernel, RBFKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.mlls import ExactMarginalLogLikelihood

from tests.support.draws import pick

COLUMNS = [0, 1], [0, 1], [0.1, 0.2, 0.3, 0.4], list(range(12))


@dataclass
class History:
    """`X` holds the points that the model was last given, as its user knows them."""

    rng: np.random.Generator
    columns: list
    model: SingleTaskGP
    X: torch.Tensor
    unit: float

    def points(self, count):
        rows = [[pick(self.rng, *column) for column in self.columns] for _ in range(count)]
        return torch.tensor(rows, dtype=self.X.dtype)

    def outcomes(self, *shape):
        return torch.tensor(self.unit * self.rng.normal(size=shape), dtype=self.X.dtype)


def new_history(rng, dtype):
    columns = [pick(rng, *COLUMNS) for _ in range(rng.integers(2, 4))]
    history = History(rng, columns, None, torch.empty(0, dtype=dtype), pick(rng, 1, 1, 1e-3, 50))
    history.X = X = history.points(count := int(rng.integers(3, 10)))
    d, Y = len(columns), history.outcomes(count, 1)
    bounds = torch.tensor([[min(c), max(c)] for c in columns], dtype=dtype).T
    options = {
        "train_Yvar": pick(rng, None, None, torch.full_like(Y, 0.02 * history.unit**2)),
        "input_transform": pick(rng, None, Normalize(d), Normalize(d, bounds=bounds)),
        **pick(rng, {}, {}, {"outcome_transform": None}),
    }
    if rng.random() < 0.2:
        history.model = MixedSingleTaskGP(X, Y, [0], **options | {"input_transform": None})
    else:
        kernel = pick(rng, RBFKernel, MaternKernel)().initialize(lengthscale=pick(rng, 0.1, 0.5, 2))
        history.model = SingleTaskGP(X, Y, covar_module=kernel, **options)
    return history


def fit(history):
    model = history.model.train()
    optimizer = torch.optim.Adam(model.parameters(), lr=0.05)
    likelihood = ExactMarginalLogLikelihood(model.likelihood, model)
    likelihood(model(*model.train_inputs), model.train_targets).neg().backward()
    optimizer.step()
    model.eval()


def predict(history):
    history.model.posterior(history.points(2))


def change_mode(history):
    history.model.train(history.rng.random() < 0.5)


def condition(history):
    predict(history)
    X, Y = history.points(1), history.outcomes(1, 1) + 2 * history.unit
    is_fixed = isinstance(history.model.likelihood, FixedNoiseGaussianLikelihood)
    noise = {"noise": torch.full_like(Y, pick(history.rng, 0.01, 1.0) * history.unit**2)}
    noise = noise if is_fixed or history.rng.random() < 0.5 else {}
    history.model = history.model.condition_on_observations(X, Y, **noise)
    history.X = torch.cat([history.X, X])


def set_train_data(history):
    count = len(history.X) + pick(history.rng, 0, 0, 2)
    X, y = history.points(count), history.outcomes(count) / history.unit
    if count == len(history.X) and history.rng.random() < 0.3:
        history.model.set_train_data(targets=y)
    else:
        history.model.set_train_data(X, y, strict=False)
        history.X = X


def cast(history):
    dtype = pick(history.rng, torch.float32, torch.float64)
    history.model, history.X = history.model.to(dtype), history.X.to(dtype)


def reload(history):
    state = copy.deepcopy(history.model.state_dict())
    name = next(name for name in state if "raw_lengthscale" in name and "constraint" not in name)
    history.model.load_state_dict(state | {name: state[name] + 0.3})


def edit_a_parameter(history):
    model, rng = history.model, history.rng
    if isinstance(model.likelihood, FixedNoiseGaussianLikelihood) and rng.random() < 0.6:
        noise = model.likelihood.noise.clone()
        noise[rng.integers(len(noise))] = 5.0
        model.likelihood.noise = noise
    elif rng.random() < 0.3:
        model.train_targets[rng.integers(len(model.train_targets))] += 3.0
    else:
        pick(rng, *model.parameters()).data += pick(rng, 0.02, 0.5)


EVENTS = (
    fit,
    predict,
    predict,
    change_mode,
    condition,
    set_train_data,
    cast,
    reload,
    edit_a_parameter,
)


def draw_history(seed):
    """A history and an acquisition function, or `None` where BoTorch itself raises."""
    rng = np.random.default_rng([seed, 11])
    torch.manual_seed(seed)
    history = new_history(rng, pick(rng, torch.float32, torch.float64))
    try:
        for _ in range(rng.integers(1, 5)):
            pick(rng, *EVENTS)(history)
        model, best = history.model, torch.tensor(history.unit, dtype=history.X.dtype)
        sampler = SobolQMCNormalSampler(torch.Size([16]), seed=0)
        function = pick(
            rng,
            lambda: acquisition.PosteriorMean(model),
            lambda: acquisition.UpperConfidenceBound(model, 4.0),
            lambda: acquisition.LogExpectedImprovement(model, best),
            lambda: acquisition.qLogExpectedImprovement(model, best, sampler),
            lambda: acquisition.qLogNoisyExpectedImprovement(
                model, history.X.unique(dim=0), sampler
            ),
        )()
    except (RuntimeError, ValueError):
        return None
    return history, function
