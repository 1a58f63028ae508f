"""The problems that reach the branch and bound, for the tests of its parts."""

import itertools
from contextlib import suppress
from unittest import mock

import numpy as np
import pytest
import torch
from botorch import acquisition
from botorch.acquisition import LogExpectedImprovement, PosteriorMean, UpperConfidenceBound
from botorch.exceptions import UnsupportedError
from botorch.models import SingleTaskGP
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.kernels import RBFKernel

from botorch_ilp import EmptySearchSpaceError, solve_acqf_ilp
from botorch_ilp.picking import proofs
from botorch_ilp.solvers.bnb.shells.layout import lay_out
from tests.support.draws import draw, draw_mean, draw_with_variance
from tests.support.oracle import tensor
from tests.support.sampled_draws import away_from_the_baseline, draw_function, draw_improvement

FUNCTIONS = [
    PosteriorMean,
    lambda model: UpperConfidenceBound(model, 4.0),
    lambda model: LogExpectedImprovement(model, 1.5),
]
LATE_FUNCTIONS = {
    "mean": lambda model, X, best: PosteriorMean(model),
    "UCB": lambda model, X, best: UpperConfidenceBound(model, 4.0),
    "log EI": lambda model, X, best: LogExpectedImprovement(model, best),
    "PI": lambda model, X, best: acquisition.ProbabilityOfImprovement(model, best),
    "qLogNEI": lambda model, X, best: acquisition.qLogNoisyExpectedImprovement(
        model, X, SobolQMCNormalSampler(torch.Size([64]), seed=0), prune_baseline=False
    ),
}


class _CaughtError(Exception):
    pass


def problem_of(function, **arguments):
    def catch(problem, *_):
        raise _CaughtError(problem)

    with mock.patch.object(proofs, "solve", catch), pytest.raises(_CaughtError) as caught:
        solve_acqf_ilp(function, solver="bnb", **arguments)
    return caught.value.args[0]


def problem_and_layout(function, **arguments):
    return (problem := problem_of(function, **arguments)), lay_out(problem)


def quantities_at(problem, X):
    """As a node's box has them: the linear ones, and then the deviations."""
    formula = problem.objective.formula
    linear, variances = np.split(
        problem.objective.moments(X), [formula.quantities.num_linear], axis=1
    )
    return np.hstack([linear, np.sqrt(variances.clip(min=formula.smallest_sigmas**2))])


def drawn_problems(seed):
    for n in itertools.count(1000 * seed):
        if len((drawn := draw(n, seed % 2)).points):
            function = (draw_with_variance if seed % 3 else draw_mean)(n, drawn)
            yield problem_and_layout(function, **drawn.arguments)


def drawn_improvements(seed):
    for n in itertools.count(100 * seed):
        with suppress(UnsupportedError, EmptySearchSpaceError):
            drawn = away_from_the_baseline(n)
            yield problem_of(draw_function(draw_improvement, n, drawn, False), **drawn.arguments)


def late_function(seed, name, d=9, count=40):
    """On bits. Every third model has long lengthscales and little noise, so is badly conditioned.

    The baseline is the best few observations.
    """
    rng, is_harsh = np.random.default_rng(seed), seed % 3 == 2
    X = tensor(rng.permutation(2**d)[:count, None] >> np.arange(d) & 1)
    Y = (X @ tensor(rng.normal(size=(d, 2)))).sin().prod(dim=1, keepdim=True)
    Y = 10.0 ** (seed % 4 - 1) * (Y + 100 * (seed % 2))
    kernel = RBFKernel(ard_num_dims=d).double()
    kernel.lengthscale = tensor(rng.lognormal(2.5 if is_harsh else 0.3, 0.5, d))
    noise = torch.full_like(Y, (1e-6 if is_harsh else 1e-2) * Y.var().item())
    model = SingleTaskGP(X, Y, noise, covar_module=kernel).eval()
    baseline = X[Y[:, 0].argsort(descending=True)[: (1, 2, 4, 12, 30)[seed % 5]]]
    return LATE_FUNCTIONS[name](model, baseline, Y.max())
