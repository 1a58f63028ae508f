"""Functions, spaces and constraints for batches that are optimised as a whole."""

import numpy as np
import torch
from botorch import acquisition
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.models import SingleTaskGP
from botorch.sampling import SobolQMCNormalSampler

from tests.support.gradients import box_data
from tests.support.models import ensemble
from tests.support.oracle import grid, tensor

COLUMNS = [tensor([0, 0.5, 1]), tensor([0, 1]), tensor([0, 0.3, 0.6, 1])]


POINTS, CUBE = grid(COLUMNS), tensor([[0] * 3, [1] * 3])


def sobol(count=2048):
    return SobolQMCNormalSampler(torch.Size([count]), seed=0)


class Unread(acquisition.qLogExpectedImprovement):
    def forward(self, X):
        return super().forward(X)


def function_of(kind, seed=0, samples=2048):
    X, Y, _ = box_data(2, seed)
    one, two, best, sampler = (
        SingleTaskGP(X, Y[:, :1]),
        SingleTaskGP(X, Y),
        Y[:, 0].max(),
        sobol(samples),
    )
    first = acquisition.GenericMCObjective(lambda y, X=None: y[..., 0])
    product = acquisition.GenericMCObjective(lambda y, X: y[..., 0] * y[..., 1] - X[..., 0])
    return {
        "ei": lambda: acquisition.qLogExpectedImprovement(one, best, sampler),
        "nei": lambda: acquisition.qLogNoisyExpectedImprovement(
            one, X, sampler, X_pending=X[:1] / 2
        ),
        "ucb": lambda: acquisition.qUpperConfidenceBound(one, 2.0, sampler),
        "limit": lambda: acquisition.qLogExpectedImprovement(
            two, best - 0.3, sampler, first, constraints=[lambda y: y[..., 1] - 2], eta=0.05
        ),
        "product": lambda: acquisition.qLogExpectedImprovement(two, 4.0, sampler, product),
        "front": lambda: qLogNoisyExpectedHypervolumeImprovement(two, [0.5, 0.5], X, sobol(256)),
        "ensemble": lambda: acquisition.qLogExpectedImprovement(
            ensemble(np.random.default_rng(0), X, Y[:, :1]), best, sampler
        ),
        "unread": lambda: Unread(one, best, sobol(128)),
    }[kind]()


def shared(column, *points):
    return [
        (torch.tensor([[points[0], column], [i, column]]), tensor([1, -1]), 0.0) for i in points[1:]
    ]


BUDGET = [(torch.cartesian_prod(torch.arange(3), torch.arange(3)), -torch.ones(9), -2.2)]
