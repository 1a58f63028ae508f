"""Random models for the fit: kernels, priors, constraints, transforms, batches and dtypes."""

import numpy as np
import torch
from botorch.models import MultiTaskGP, SingleTaskGP
from botorch.models.kernels.categorical import CategoricalKernel
from botorch.models.transforms import Normalize, Warp
from botorch.utils.constraints import LogTransformedInterval
from gpytorch import constraints, kernels, likelihoods, means, priors
from gpytorch.mlls import ExactMarginalLogLikelihood

from botorch_ilp import GeneralMaternKernel, WhiteKernel

D = 4


def mll_of(model):
    return ExactMarginalLogLikelihood(model.likelihood, model)


def pick(rng, *makers):
    return makers[rng.integers(len(makers))]()


def draw_prior(rng):
    return pick(
        rng,
        lambda: None,
        lambda: priors.LogNormalPrior(0.2, 1.3),
        lambda: priors.GammaPrior(2.5, 3.0),
        lambda: priors.NormalPrior(0.5, 2.0),
        lambda: priors.NormalPrior(0.0, 1.0, transform=torch.log),
        lambda: priors.HalfCauchyPrior(0.7),
        lambda: priors.SmoothedBoxPrior(0.1, 0.5, sigma=0.5),
    )


def draw_constraint(rng):
    return pick(
        rng,
        lambda: None,
        lambda: constraints.GreaterThan(0.01, transform=None, initial_value=0.6),
        lambda: constraints.GreaterThan(0.02, transform=torch.exp, inv_transform=torch.log),
        lambda: constraints.Interval(0.05, 4.0),
        lambda: LogTransformedInterval(0.01, 100.0, initial_value=0.8),
    )


def draw_leaf(rng, batch_shape, is_read):
    columns = sorted(rng.permutation(D)[: rng.integers(1, D + 1)].tolist())
    common = {"batch_shape": batch_shape, "active_dims": columns}
    ard = {"ard_num_dims": len(columns) if rng.random() < 0.6 else None}
    stationary = common | ard
    stationary["lengthscale_prior"] = draw_prior(rng)
    stationary["lengthscale_constraint"] = draw_constraint(rng)
    if not is_read:
        return kernels.PeriodicKernel(**{key: stationary[key] for key in stationary.keys() - ard})
    return pick(
        rng,
        lambda: kernels.RBFKernel(**stationary),
        lambda: kernels.MaternKernel(rng.choice([0.5, 1.5, 2.5]), **stationary),
        lambda: GeneralMaternKernel(rng.choice([0.8, 3.2]), **stationary),
        lambda: kernels.RQKernel(**stationary),
        lambda: CategoricalKernel(**stationary),
        lambda: kernels.LinearKernel(variance_prior=draw_prior(rng), **common, **ard),
        lambda: kernels.PolynomialKernel(int(rng.integers(1, 4)), **common),
        lambda: kernels.ConstantKernel(**common),
        lambda: WhiteKernel(**common),
    )


def draw_kernel(rng, batch_shape, is_read):
    def leaf(is_read=True):
        return draw_leaf(rng, batch_shape, is_read)

    def scaled(kernel):
        return kernels.ScaleKernel(
            kernel, draw_prior(rng), draw_constraint(rng), batch_shape=batch_shape
        )

    first = leaf(is_read)
    return pick(
        rng,
        lambda: first,
        lambda: scaled(first),
        lambda: scaled(first) + leaf(),
        lambda: scaled(first * kernels.RBFKernel(batch_shape=batch_shape) + leaf()),
        lambda: scaled(first) + scaled(first),  # Its prior counts twice.
    )


def draw_likelihood(rng, n, batch_shape):
    learnt = {"noise_prior": draw_prior(rng), "batch_shape": batch_shape}
    fixed = torch.tensor(rng.uniform(0.05, 0.3, (*batch_shape, n)))
    return pick(
        rng,
        lambda: likelihoods.GaussianLikelihood(noise_constraint=draw_constraint(rng), **learnt),
        lambda: likelihoods.FixedNoiseGaussianLikelihood(fixed),
        lambda: likelihoods.FixedNoiseGaussianLikelihood(fixed, True, **learnt),
    )


def draw_model(seed):
    """A model, and whether all its parts have a closed form."""
    rng = np.random.default_rng([seed, 46])
    torch.manual_seed(seed)
    dtype = torch.float32 if rng.random() < 0.15 else torch.float64
    unread_part = rng.choice(["kernel", "mean", "transform", "shared", "", "", "", "", "", ""])
    n, m = int(rng.integers(2, 20)), int(rng.choice([1, 1, 2]))
    X = pick(rng, lambda: torch.rand(n, D), lambda: torch.randint(3, (n, D))).to(dtype)
    X = X.expand(3, n, D) if rng.random() < 0.2 else X
    Y = torch.randn(*X.shape[:-1], m, dtype=dtype)
    batch_shape = SingleTaskGP.get_batch_dimensions(X, Y)[1]
    if unread_part == "transform":
        # GPyTorch would take the dimension of the two columns for that of a batch.
        prior = None if batch_shape else priors.LogNormalPrior(0.0, 0.8)
        transform = Warp(D, [0, 2], concentration0_prior=prior)
    else:
        transform = Normalize(D) if rng.random() < 0.4 else None
    if unread_part == "mean":
        mean = means.LinearMean(D, batch_shape)
    elif rng.random() < 0.2:
        mean = means.ZeroMean(batch_shape)
    else:
        prior = priors.NormalPrior(0.3, 2.0) if rng.random() < 0.3 else None
        limits = constraints.Interval(-2.0, 3.0) if rng.random() < 0.3 else None
        mean = means.ConstantMean(prior, limits, batch_shape)
    # GPyTorch cannot add up the priors of a kernel that a batch of two dimensions shares.
    is_shared = unread_part == "shared" and len(batch_shape) == 1
    kernel_shape = torch.Size() if is_shared else batch_shape
    model = SingleTaskGP(
        X,
        Y,
        likelihood=draw_likelihood(rng, n, batch_shape),
        covar_module=draw_kernel(rng, kernel_shape, unread_part != "kernel"),
        mean_module=mean,
        input_transform=transform,
    )
    # This prior sums over the last dimension, which for a scale is the batch's.
    has_box_prior = any(isinstance(part, priors.SmoothedBoxPrior) for part in model.modules())
    if has_box_prior and len(batch_shape) == 2:  # GPyTorch itself may fail on that.
        return draw_model(seed + 10**6)
    return disturbed(model, rng), unread_part in ("", "shared")


def draw_multi_task_model(seed):
    rng = np.random.default_rng([seed, 47])
    torch.manual_seed(seed)
    X = torch.rand(14, 3, dtype=torch.double)
    X[:, 1] = torch.arange(14) % 3
    Y = torch.randn(14, 1, dtype=torch.double)
    if seed % 4 == 0:
        tasks = kernels.IndexKernel(3, rank=2, active_dims=[1])
        model = SingleTaskGP(X, Y, covar_module=kernels.RBFKernel(active_dims=[0, 2]) * tasks)
    elif seed % 4 == 1:
        X[:, 1] = 2 + 3 * X[:, 1]  # The model numbers these tasks anew.
        model = MultiTaskGP(X, Y, task_feature=1, train_Yvar=torch.full_like(Y, 0.1))
    else:
        mean = means.ConstantMean() if rng.random() < 0.5 else None
        model = MultiTaskGP(X, Y, task_feature=1, rank=int(rng.integers(1, 4)), mean_module=mean)
    return disturbed(model, rng)


def disturbed(model, rng):
    """With its parameters moved a little, and some of them frozen."""
    for parameter in model.parameters():
        parameter.data += 0.2 * torch.rand_like(parameter)
        parameter.requires_grad_(rng.random() < 0.85)
    return model
