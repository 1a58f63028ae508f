"""Seeded random problems with continuous columns, and with smooth or ill-conditioned models."""

import copy

import numpy as np
import torch
from botorch import acquisition
from botorch.models import MixedSingleTaskGP, ModelListGP, SingleTaskGP
from botorch.models.kernels.categorical import CategoricalKernel
from botorch.models.transforms import input as transforms
from botorch.sampling import SobolQMCNormalSampler
from gpytorch import kernels, means

from tests.support import draws
from tests.support.draws import Draw, pick
from tests.support.oracle import feasible, grid, tensor

_DENSE = {1: 1501, 2: 61, 3: 19}


def smooth_kernel(rng, d, lengthscales):
    def one(make, **options):
        kernel = make(ard_num_dims=d, **options).double()
        spread = pick(rng, 0.1, 0.7) * rng.normal(size=d)
        kernel.lengthscale = tensor(pick(rng, *lengthscales) * np.exp(spread))
        return kernel

    return pick(
        rng,
        lambda: one(kernels.RBFKernel),
        lambda: kernels.ScaleKernel(one(kernels.RBFKernel)),
        lambda: one(kernels.MaternKernel),
        lambda: one(kernels.RBFKernel) + kernels.ScaleKernel(one(kernels.MaternKernel)),
        lambda: one(kernels.RBFKernel) + kernels.ConstantKernel(),
    )()


def outcomes(rng, X):
    """Smooth or rough, at some scale."""
    Z = (X - X.mean(dim=0)) / (X.std(dim=0) + 1e-9)
    Y = (Z @ tensor(rng.normal(size=(X.shape[1], 1))) * pick(rng, 0.1, 1)).sin()
    Y = Y + pick(rng, 0, 0.01, 1) * tensor(rng.normal(size=Y.shape))
    return pick(rng, 1, 1, 1e-3, 1e3) * (Y + pick(rng, 0, 5))


def smooth_draw(seed):
    """Discrete, with long lengthscales, little noise and repeated rows."""
    rng = np.random.default_rng([seed, 23])
    kinds = [0, 1], [0, 1], [0, 1, 2], [0.1, 0.25, 0.7, 1.0]
    columns = pick(
        rng,
        [tensor([0, 1])] * rng.integers(4, 11),
        [tensor(pick(rng, *kinds)) for _ in range(rng.integers(3, 7))],
    )
    d, points = len(columns), grid(columns)
    X = points[rng.integers(len(points), size=pick(rng, 5, 15, 40))]
    X[-1], Y = X[0], outcomes(rng, X)
    kernel = smooth_kernel(rng, d, (1.5, 3, 3, 10, 30, 1000))
    if rng.random() < 0.25:
        kernel = CategoricalKernel(ard_num_dims=d).double()
        kernel.lengthscale = tensor(pick(rng, 0.5, 2, 50) * np.exp(rng.normal(size=d)))
    noise = pick(rng, 1e-6, 1e-4, 1e-2, 0.3) * Y.var().clamp(min=1e-12)
    model = SingleTaskGP(X, Y, noise.expand_as(Y), covar_module=kernel)
    arguments = {"margin": pick(rng, 1, 1, 2)}
    if rng.random() < 0.3:
        arguments |= draws.draw_constraints(rng, columns, X)
    points = feasible(points, X, **arguments)
    return Draw(model, X, Y, arguments | {"discrete_choices": columns}, points, columns)


def mixed_draw(seed, dtype=torch.double):
    """One to three continuous columns first. Its points are a fine grid."""
    rng = np.random.default_rng([seed, 24])
    count = pick(rng, 1, 1, 2, 2, 3)
    ends = [pick(rng, (0.25, 1.25), (20.0, 120.0), (2.0**-10, 1.0)) for _ in range(count)]
    listed = [pick(rng, [1, 2], [1, 2, 3], [1, 2, 8]) for _ in range(rng.integers(3))]
    columns = [torch.linspace(*own, _DENSE[count], dtype=torch.double) for own in ends]
    columns += map(tensor, listed)
    d, bounds = len(columns), tensor([[own[0], own[-1]] for own in columns]).T
    X = torch.stack([own[rng.integers(len(own), size=20)] for own in columns], dim=1)
    X = X[: pick(rng, 3, 8, 20)]
    model = _mixed_model(rng, X, Y := outcomes(rng, X), bounds, count).to(dtype)

    arguments = {}
    if rng.random() < 0.3:
        weights = tensor(rng.normal(size=d)) / (bounds[1] - bounds[0])
        arguments["inequality_constraints"] = [(torch.arange(d), weights, X[0] @ weights - 0.1)]
    if listed and rng.random() < 0.2:
        arguments["forbidden"] = [{d - 1: 2}]
    points = feasible(grid(columns), X, **arguments)
    arguments["bounds"] = bounds.to(dtype)
    arguments[pick(rng, "discrete_dims", "cat_dims")] = dict(enumerate(listed, start=count))
    return Draw(model, X.to(dtype), Y.to(dtype), arguments, points.to(dtype), columns)


def _mixed_model(rng, X, Y, bounds, count):
    d, continuous = X.shape[1], list(range(count))
    noise = pick(rng, None, None, 1e-6, 1e-2)
    noise = None if noise is None else (noise * Y.var()).expand_as(Y)
    if d > count and rng.random() < 0.3:
        normalize = transforms.Normalize(d, continuous, bounds[:, continuous])
        return MixedSingleTaskGP(X, Y, list(range(count, d)), noise, input_transform=normalize)
    warp = transforms.Warp(d, continuous, bounds=bounds).double()
    warp.concentration1.data.fill_(1.7)
    normalize = transforms.Normalize(d, bounds=bounds)
    logged = transforms.ChainedInputTransform(
        a=transforms.Log10(list(range(d))), b=transforms.Normalize(d, bounds=bounds.log10())
    )
    kernel = smooth_kernel(rng, d, (0.15, 0.4, 1, 3))
    if rng.random() < 0.2:
        kernel = draws.with_lengthscale(rng, kernels.MaternKernel, d, nu=1.5)
    return SingleTaskGP(
        X,
        Y,
        noise,
        covar_module=kernel,
        mean_module=pick(rng, None, None, None, means.LinearMean(d).double()),
        input_transform=pick(rng, normalize, normalize, logged, warp),
    )


def awkward_draw(seed):
    """Two continuous columns of any offset and width, a model that may see steps, and a row.

    The row passes through a point of the grid, which counts as feasible however it rounds.
    """
    rng = np.random.default_rng([seed, 31])
    dtype = pick(rng, torch.double, torch.double, torch.float32)
    kind = pick(rng, "plain", "plain", "logarithm", "steps")
    shares = torch.linspace(0, 1, 41, dtype=torch.double)
    if kind == "logarithm":
        columns = [10.0 ** (rng.integers(-12, 1) + rng.integers(1, 13) * shares) for _ in range(2)]
    elif kind == "steps":
        columns = [pick(rng, 512, 1000, 1024) * shares + 0.49 * (shares > 0) * (shares < 1)] * 2
    else:
        widths, decades = 10.0 ** rng.integers(-9, 10, size=2), 3 if dtype == torch.float32 else 9
        columns = [w * (pick(rng, 0, -0.5, 10.0 ** rng.integers(decades)) + shares) for w in widths]
    columns = [own.to(dtype) for own in [*columns, tensor([0.1, 0.3, 0.6])]]
    points, bounds = (
        torch.cartesian_prod(*columns),
        torch.stack([own[[0, -1]] for own in columns]).T,
    )
    X = points[rng.permutation(len(points))[:10]]
    links = {
        "logarithm": {"first": transforms.Log10([0, 1, 2])},
        "steps": {"first": transforms.Round([0, 1])},
    }.get(kind, {})
    seen = bounds.log10() if kind == "logarithm" else bounds
    chain = transforms.ChainedInputTransform(**links, last=transforms.Normalize(3, bounds=seen))
    Y = outcomes(rng, chain(X).double()).to(dtype)
    model = SingleTaskGP(X, Y, input_transform=chain)
    model.covar_module.lengthscale = 0.5

    edge = points[rng.integers(len(points))].double()
    sizes = edge if kind == "logarithm" else bounds[1] - bounds[0]
    weights = tensor(rng.choice([-1, 1, 0.3], size=3)) / sizes
    row = torch.arange(3), weights, (edge @ weights).to(dtype).item()
    points = torch.cat([edge[None].to(dtype), points[points.double() @ weights > edge @ weights]])
    arguments = {
        "bounds": bounds,
        "discrete_dims": {2: columns[2]},
        "inequality_constraints": [row],
    }
    return Draw(model, X, Y, arguments, points, columns)


def draw_function(seed, drawn):
    rng, model, best = np.random.default_rng([seed, 25]), drawn.model, drawn.Y.max()
    sampler = SobolQMCNormalSampler(torch.Size([32]), seed=seed)
    limits = {1: (drawn.Y.median().item(), None)}
    return pick(
        rng,
        lambda: acquisition.analytic.LogConstrainedExpectedImprovement(
            ModelListGP(model, copy.deepcopy(model)), best, 0, limits
        ),
        lambda: acquisition.PosteriorMean(model, maximize=rng.random() < 0.5),
        lambda: acquisition.UpperConfidenceBound(model, pick(rng, 0.2, 9.0)),
        lambda: acquisition.LogExpectedImprovement(model, best),
        lambda: acquisition.LogExpectedImprovement(model, best),
        lambda: acquisition.analytic.LogProbabilityOfImprovement(model, best - 0.1 * best.abs()),
        lambda: acquisition.qLogExpectedImprovement(model, best, sampler),
        lambda: acquisition.qLogNoisyExpectedImprovement(
            model, drawn.X.unique(dim=0)[:6], sampler, prune_baseline=False
        ),
    )()
