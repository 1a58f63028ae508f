"""Brute force through BoTorch's own acquisition functions, and small models to try it on."""

import itertools

import torch
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf_discrete
from gpytorch.kernels import MaternKernel, ScaleKernel


def tensor(values):
    return torch.tensor(values, dtype=torch.double)


def grid(columns):
    return tensor(list(itertools.product(*(column.tolist() for column in columns))))


def all_bits(d):
    return grid([tensor([0, 1])] * d)


def distances(X, centres):
    return (X[:, None] != centres.reshape(-1, X.shape[1])).sum(dim=-1)


def values_of(acq_function, X):
    with torch.no_grad():
        return torch.cat([acq_function(rows) for rows in X.unsqueeze(-2).split(512)])


def feasible(X, observed, **arguments):
    keep = torch.ones(len(X), dtype=torch.bool)
    if arguments.get("margin"):
        keep &= distances(X, observed).min(dim=1).values >= arguments["margin"]
    if "max_distance" in arguments:
        keep &= distances(X, observed).max(dim=1).values <= arguments["max_distance"]
    if "X_avoid" in arguments:
        keep &= distances(X, arguments["X_avoid"]).min(dim=1).values > 0
    if "trust_region" in arguments:
        centre, radius = arguments["trust_region"]
        keep &= distances(X, centre)[:, 0] <= radius
    for indices, weights, rhs in arguments.get("inequality_constraints", ()):
        keep &= X[:, indices] @ weights.double() >= rhs - 1e-7
    for indices, weights, rhs in arguments.get("equality_constraints", ()):
        keep &= (X[:, indices] @ weights.double() - rhs).abs() <= 1e-7
    for column, value in arguments.get("fixed_features", {}).items():
        keep &= X[:, column] == value
    for rule in arguments.get("forbidden", ()):
        matches = [torch.isin(X[:, i], torch.tensor(v, dtype=X.dtype)) for i, v in rule.items()]
        keep &= ~torch.stack(matches).all(dim=0)
    for function, _ in arguments.get("nonlinear_inequality_constraints", ()):
        keep &= torch.tensor([function(x) >= 0 for x in X], dtype=torch.bool)
    return X[keep]


def assert_proved(result, acq_function, X, tolerance=2e-6):
    """The result's one candidate is a row of `X`, and no row beats it or its bound."""
    best = values_of(acq_function, X).max().item()
    tolerance = max(tolerance, 1e-9 * abs(best))
    assert result.certified
    assert (distances(X, result.candidates) == 0).any()
    assert values_of(acq_function, result.candidates).item() >= best - tolerance
    assert abs(result.values.item() - best) <= tolerance
    assert best - tolerance / 20 <= result.upper_bounds.item() <= best + tolerance


def bit_data(d, count, seed=0):
    generator = torch.Generator().manual_seed(seed)
    X = torch.randint(2, (count, d), generator=generator).double()
    Y = torch.randn(count, 1, generator=generator, dtype=torch.double)
    return X, Y / Y.std() if count > 1 else Y


def bit_model(d=8, count=12, seed=0, lengthscale=2.0, ard=False, **options):
    kernel = MaternKernel(ard_num_dims=d if ard else None).double()
    spread = torch.rand(d, generator=torch.Generator().manual_seed(seed)) + 0.5
    kernel.lengthscale = lengthscale * spread.double() if ard else lengthscale
    return SingleTaskGP(*bit_data(d, count, seed), covar_module=ScaleKernel(kernel), **options)


def assert_botorchs_batch(result, function, q, choices):
    theirs, values = optimize_acqf_discrete(function, q, choices)
    assert result.certified
    for i, value in enumerate(values.reshape(q)):
        torch.testing.assert_close(result.values[i], value, rtol=1e-6, atol=1e-7)
        if not torch.equal(result.candidates[i], theirs.reshape(q, -1)[i]):
            break  # A tie, after which the batches differ.
