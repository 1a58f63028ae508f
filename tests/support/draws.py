"""Seeded random problems: a space, a model, an acquisition function and constraints."""

from dataclasses import dataclass

import numpy as np
import torch
from botorch import acquisition
from botorch.models import MixedSingleTaskGP, SingleTaskGP
from botorch.models.kernels.categorical import CategoricalKernel
from botorch.models.transforms import input as transforms
from gpytorch import kernels, means

from botorch_ilp import GeneralMaternKernel, WhiteKernel
from tests.support.oracle import feasible, grid, tensor


@dataclass
class Draw:
    model: SingleTaskGP
    X: torch.Tensor
    Y: torch.Tensor
    arguments: dict
    points: torch.Tensor  # the feasible ones
    columns: list


def pick(rng, *options):
    return options[rng.integers(len(options))]


def draw_columns(rng, is_binary):
    if is_binary:
        return [tensor([0, 1])] * rng.integers(3, 11)
    kinds = [0, 1], [-1, 1], [0, 1, 2], [1, 2, 3, 4, 5], [0.1, 0.25, 0.7], [3]
    if rng.random() < 0.4:
        return [tensor(pick(rng, *kinds[:5]))] * rng.integers(2, 6)
    return [tensor(pick(rng, *kinds)) for _ in range(rng.integers(2, 7))]


def with_lengthscale(rng, make, d, **options):
    ard = rng.random() < 0.5
    kernel = make(ard_num_dims=d if ard else None, **options).double()
    typical = pick(rng, 0.05, 0.5, 1, 1, 2, 2, 4, 10, 300)
    spread = pick(rng, 0.3, 1, 3) if ard else 0.2
    kernel.lengthscale = tensor(typical * np.exp(spread * rng.normal(size=d if ard else 1)))
    return kernel


def draw_simple_kernel(rng, d):
    if rng.random() < 0.3:
        return with_lengthscale(rng, kernels.RBFKernel, d)
    return with_lengthscale(rng, kernels.MaternKernel, d, nu=pick(rng, 0.5, 1.5, 2.5))


def draw_kernel(rng, d):
    some = sorted(rng.permutation(d)[: max(1, d // 2)].tolist())
    return pick(
        rng,
        lambda: draw_simple_kernel(rng, d),
        lambda: with_lengthscale(rng, kernels.RQKernel, d),
        lambda: with_lengthscale(rng, GeneralMaternKernel, d, nu=pick(rng, 0.3, 1.0, 3.7)),
        lambda: with_lengthscale(rng, CategoricalKernel, d),
        lambda: kernels.PolynomialKernel(power=pick(rng, 2, 3)),
        lambda: kernels.LinearKernel() + draw_simple_kernel(rng, d),
        lambda: draw_simple_kernel(rng, d) + kernels.ScaleKernel(WhiteKernel()),
        lambda: draw_simple_kernel(rng, d) + draw_simple_kernel(rng, d) + kernels.ConstantKernel(),
        lambda: with_lengthscale(rng, kernels.MaternKernel, len(some), active_dims=some),
        lambda: kernels.MaternKernel() * kernels.RQKernel(),
        lambda: (
            with_lengthscale(rng, kernels.RBFKernel, len(some), active_dims=some)
            * with_lengthscale(rng, CategoricalKernel, d)
        ),
    )()


def draw_transform(rng, columns):
    d = len(columns)
    bounds = tensor([[column.min() - 0.5, column.max() + 0.5] for column in columns]).T
    positive = [i for i, column in enumerate(columns) if column.min() > 0]
    warp = transforms.Warp(d, list(range(d)), bounds=bounds).double()
    warp.concentration1.data.fill_(1.7)
    return pick(
        rng,
        None,
        None,
        transforms.Normalize(d),
        transforms.InputStandardize(d),
        warp,
        transforms.Round(integer_indices=[0]),
        transforms.ChainedInputTransform(
            **({"log": transforms.Log10(positive)} if positive else {}),
            normalize=transforms.Normalize(d, bounds=bounds),
        ),
    )


def draw_constraints(rng, columns, X):
    d, arguments = len(columns), {}
    point = tensor([pick(rng, *column.tolist()) for column in columns])
    for name in "inequality_constraints", "equality_constraints":
        for _ in range(pick(rng, 0, 0, 0, 1, 2)):
            indices = torch.tensor(rng.permutation(d)[: rng.integers(1, d + 1)])
            weights = tensor(pick(rng, np.ones(d), -np.ones(d), rng.integers(-9, 9, d) / 10))
            weights = weights[: len(indices)]
            rhs = round((point[indices] @ weights).item(), 9)
            arguments.setdefault(name, []).append((indices, weights, rhs))
    rare = {
        "fixed_features": {d - 1: point[-1].item()},
        "trust_region": (point, int(rng.integers(1, d + 1))),
        "max_distance": max(d - int(rng.integers(3)), 0),
        "X_avoid": X[:3],
    }
    return arguments | {name: value for name, value in rare.items() if rng.random() < 0.15}


def draw_rules(rng, columns):
    """Forbidden combinations and a callable, each now and then."""
    arguments, d = {}, len(columns)
    if rng.random() < 0.25:
        arguments["forbidden"] = [
            {
                int(i): rng.choice(columns[i].numpy(), size=pick(rng, 1, 2)).tolist()
                if len(columns[i]) > 2
                else pick(rng, *columns[i].tolist())
                for i in rng.permutation(d)[: pick(rng, 1, 2, 2, 3)]
            }
            for _ in range(rng.integers(1, 5))
        ]
    if rng.random() < 0.2:
        weights = tensor(rng.normal(size=d))
        arguments["nonlinear_inequality_constraints"] = [(lambda x: (9 * x @ weights).cos(), True)]
    return arguments


def draw_model(rng, columns, X, Y, is_general):
    d, count = len(columns), len(X)
    kernel = (draw_kernel if is_general else draw_simple_kernel)(rng, d)
    options = {
        "train_Yvar": pick(rng, None, None, tensor(rng.uniform(1e-4, 0.1, size=(count, 1)))),
        "input_transform": draw_transform(rng, columns) if is_general and count > 1 else None,
    }
    if is_general and rng.random() < 0.1:
        model = MixedSingleTaskGP(X, Y, cat_dims=[0], train_Yvar=options["train_Yvar"])
    else:
        trend = means.LinearMean(d).double() if is_general else means.ConstantMean()
        for parameter in trend.parameters():
            parameter.data = tensor(rng.normal(size=parameter.shape) / 3)
        model = SingleTaskGP(
            X,
            Y,
            covar_module=pick(rng, kernel, kernels.ScaleKernel(kernel)),
            mean_module=pick(rng, None, means.ZeroMean(), trend),
            **options,
        )
    return model.train(rng.random() < 0.5)


def draw(seed, is_general):
    """With `is_general` false: bits, Matérn or RBF, and a margin."""
    rng = np.random.default_rng([seed, is_general])
    is_binary = not is_general or rng.random() < 0.4
    columns = draw_columns(rng, is_binary)
    count = pick(rng, 1, 2, 5, 9, 14, 20)
    X = torch.stack([column[rng.integers(len(column), size=count)] for column in columns], dim=1)
    X[-1] = X[pick(rng, 0, -1)]
    if not is_binary and rng.random() < 0.3:
        X[0] += 0.03
    Y = tensor(rng.normal(size=(count, 1)))
    Y = 3 + (Y / Y.std() if count > 1 and rng.random() < 0.9 else 0 * Y)

    model = draw_model(rng, columns, X, Y, is_general)

    arguments = {"margin": pick(rng, 0, 0, 1, 1, 2, 3)}
    if is_general:
        arguments |= draw_constraints(rng, columns, X) | {"discrete_choices": columns}
        arguments |= draw_rules(rng, columns)
    return Draw(model, X, Y, arguments, feasible(grid(columns), X, **arguments), columns)


def draw_mean(seed, drawn):
    return acquisition.PosteriorMean(drawn.model, maximize=seed % 3 > 0)


def draw_with_variance(seed, drawn):
    rng, model = np.random.default_rng(seed), drawn.model
    maximize = rng.random() < 0.7
    best = drawn.Y.max() if maximize else drawn.Y.min()
    best = best + pick(rng, 0, 0, 0, -1, 1, 40) * (1 if maximize else -1)
    return pick(
        rng,
        acquisition.UpperConfidenceBound(model, pick(rng, 0.1, 4.0, 100.0), maximize=maximize),
        acquisition.ExpectedImprovement(model, best, maximize=maximize),
        acquisition.LogExpectedImprovement(model, best, maximize=maximize),
        acquisition.LogExpectedImprovement(model, best, maximize=maximize),
        acquisition.PosteriorStandardDeviation(model, maximize=maximize),
        acquisition.ProbabilityOfImprovement(model, best, maximize=maximize),
        acquisition.analytic.LogProbabilityOfImprovement(model, best, maximize=maximize),
    )
