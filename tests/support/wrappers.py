"""Acquisition functions as users write them, each with its own way to learn of pending points."""

import torch
from botorch import acquisition
from botorch.acquisition.penalized import L2Penalty, PenalizedAcquisitionFunction
from botorch.acquisition.prior_guided import PriorGuidedAcquisitionFunction
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.transforms import t_batch_mode_transform


def sobol(count=32):
    return SobolQMCNormalSampler(torch.Size([count]), seed=0)


def repulsion(X, pending):
    """For `n x 1 x d` points: large beside a pending one."""
    if pending is None:
        return 0.0
    return (5 / (1 + 30 * torch.cdist(X[:, 0], pending.to(X)) ** 2)).sum(dim=1)


class Repelled(acquisition.AcquisitionFunction):
    """Wraps an analytic function, and handles the pending points itself."""

    def __init__(self, model):
        super().__init__(model)
        self.acq_func = acquisition.UpperConfidenceBound(model, 2.0)
        self.X_pending = None

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X):
        return self.acq_func(X) - repulsion(X, self.X_pending)


class ByStoredMethod(Repelled):
    def __init__(self, model):
        super().__init__(model)
        self.score = super().forward

    def forward(self, X):
        return self.score(X)


class ByClosure(acquisition.AcquisitionFunction):
    """Its pending points are in no attribute that a copy or a snapshot could hold."""

    def __init__(self, model):
        super().__init__(model)
        pending = None

        def store(X_pending):
            nonlocal pending
            pending = X_pending

        self.store, self.load = store, lambda: pending

    @property
    def X_pending(self):
        return self.load()

    def set_X_pending(self, X_pending=None):
        self.store(X_pending)

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X):
        return self.model.posterior(X).mean[:, 0, 0] - repulsion(X, self.load())


class Total(acquisition.AcquisitionFunction):
    """Holds its terms in a plain list."""

    def __init__(self, terms):
        super().__init__(terms[0].model)
        self.terms, self.X_pending = terms, None

    def set_X_pending(self, X_pending=None):
        self.X_pending = X_pending
        for term in self.terms:
            term.set_X_pending(X_pending)

    def forward(self, X):
        return sum(term(X) for term in self.terms)


class NoModule:
    """BoTorch's optimisers take any object with these three members."""

    def __init__(self, model):
        self.model, self.X_pending = model, None

    def set_X_pending(self, X_pending):
        self.X_pending = X_pending

    def __call__(self, X):
        return self.model.posterior(X).mean[:, 0, 0] - repulsion(X, self.X_pending)


class Tilt(torch.nn.Module):
    def forward(self, X):
        return -0.3 * X[..., 0]


def noisy_ei(model, **options):
    baseline = model.train_inputs[0]
    return acquisition.qLogNoisyExpectedImprovement(
        model, baseline, sobol(), prune_baseline=False, **options
    )


def sampled_ucb(model):
    return acquisition.qUpperConfidenceBound(model, 2.0, sobol())


def with_self_aware_objective(model):
    def objective(samples, X=None):
        count = 0 if function.X_pending is None else len(function.X_pending)
        return (-1) ** count * samples[..., 0]

    function = acquisition.qSimpleRegret(model, sobol(), acquisition.GenericMCObjective(objective))
    return function


def penalised(function):
    centre = torch.zeros_like(function.model.train_inputs[0][0])
    return PenalizedAcquisitionFunction(function, L2Penalty(centre), 0.05)


def prior_guided(model):
    inner = noisy_ei(model, X_pending=1 - model.train_inputs[0][:1] / 3)
    return PriorGuidedAcquisitionFunction(inner, Tilt(), log=True)


WRAPPERS = {
    "own pending": Repelled,
    "stored method": ByStoredMethod,
    "closure": ByClosure,
    "list": lambda model: Total([sampled_ucb(model), noisy_ei(model)]),
    "no module": NoModule,
    "objective": with_self_aware_objective,
    "penalised": lambda model: penalised(sampled_ucb(model)),
    "penalised noisy EI": lambda model: penalised(noisy_ei(model)),
    "penalised wrapper": lambda model: penalised(ByStoredMethod(model)),
    "prior": prior_guided,
}
