"""Small models and functions that several test modules use."""

from unittest import mock

import numpy as np
import torch
from botorch import acquisition
from botorch.models import SingleTaskGP, fully_bayesian
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from botorch.models.transforms import Normalize, Standardize
from botorch.models.transforms import input as transforms
from gpytorch import kernels, means

from tests.support import draws
from tests.support.draws import Draw, pick
from tests.support.oracle import (
    feasible,
    grid,
    tensor,
)


def observations(rng, points):
    X = points[rng.permutation(len(points))[: pick(rng, 4, 9, 15)]]
    Y = tensor(rng.normal(size=(len(X), 1)))
    return X, 3 + Y / Y.std()


def drawn_on(rng, columns, model, X, Y, **arguments):
    arguments |= draws.draw_rules(rng, columns) | {"margin": pick(rng, 1, 1, 2)}
    points = feasible(grid(columns), X, **arguments)
    return Draw(model, X, Y, arguments | {"discrete_choices": columns}, points, columns)


def wide_integers(rng):
    columns = pick(
        rng,
        [tensor(range(1, 3000))],
        [tensor(range(1, 300)), tensor([1, 2]), tensor([1, 3, 4])],
        [tensor([1, 2, 3]), tensor(np.unique(rng.integers(1, 10**5, size=700)))],
    )
    d, (X, Y) = len(columns), observations(rng, grid(columns))
    normalize, log = transforms.Normalize(d), transforms.Log10(list(range(d)))
    kernel = pick(
        rng,
        draws.draw_simple_kernel(rng, d),
        draws.draw_simple_kernel(rng, d) + draws.with_lengthscale(rng, kernels.RQKernel, d),
    )
    model = SingleTaskGP(
        X,
        Y,
        covar_module=kernel,
        mean_module=pick(rng, None, means.LinearMean(d).double()),
        input_transform=pick(rng, normalize, transforms.ChainedInputTransform(a=log, b=normalize)),
    )
    drawn = drawn_on(rng, columns, model, X, Y, **draws.draw_constraints(rng, columns, X))
    drawn.arguments["options"] = {"threads": 1}
    return drawn


def box_model(d, count=12):
    X = torch.rand(count, d, dtype=torch.double, generator=torch.Generator().manual_seed(0))
    return SingleTaskGP(X, (3 * X).sin().sum(dim=1, keepdim=True)), torch.tensor(
        [[0.0] * d, [1.0] * d]
    )


class Unread(acquisition.UpperConfidenceBound):
    def forward(self, X):
        return super().forward(X)


def conditioned(model, pending):
    """BoTorch's model after observing its own mean, which leaves the mean as it is."""
    mean, extra = model.posterior(pending).mean.detach(), {}
    if model.likelihood.noise.numel() > 1:
        extra["noise"] = model.likelihood.noise.mean().expand_as(mean)
    return model.condition_on_observations(pending, mean, **extra)


def held(function, drawn):
    pending = getattr(function, "X_pending", None)
    baseline = getattr(function, "X_baseline", None)
    return torch.cat([drawn.X, *(X for X in (pending, baseline) if X is not None)])


def forgets(function):
    """BoTorch forgets the pending points that incremental noisy EI holds, and we do not."""
    return len(getattr(function, "_full_X_baseline", ())) > len(
        getattr(function, "_X_baseline", ())
    )


def ensemble(rng, X, Y, count=3):
    """With drawn parameters. Only fitting them would need JAX."""
    d, options = X.shape[1], {"outcome_transform": pick(rng, None, Standardize(1))}
    options["input_transform"] = pick(rng, None, Normalize(d, bounds=tensor([[-1] * d, [2] * d])))
    lengthscales = tensor(np.exp(rng.normal(size=(count, d)) / 2))
    if rng.random() < 0.4:
        del options["outcome_transform"]
        model = EnsembleMapSaasSingleTaskGP(X, Y, num_taus=count, **options)
        model.covar_module.base_kernel.lengthscale = lengthscales[:, None]
        return model
    kind = pick(
        rng, fully_bayesian.SaasFullyBayesianSingleTaskGP, fully_bayesian.FullyBayesianSingleTaskGP
    )
    with mock.patch.multiple(fully_bayesian, create=True, _HAS_JAX=True, jnp=np):
        model = kind(X, Y, pick(rng, None, torch.full_like(Y, 0.01)), **options)
    samples = {
        name: tensor(rng.uniform(0.1, 1, size=count)) for name in ("mean", "outputscale", "noise")
    }
    if kind is fully_bayesian.FullyBayesianSingleTaskGP:
        del samples["outputscale"]
    model.load_mcmc_samples(samples | {"lengthscale": lengthscales})
    return model.eval()
