"""Short loops of the kinds that BoTorch's tutorials run, with only the import changed.

BoTorch's candidates drive each loop. The lead is in the function's value, by other samples.
"""

from collections.abc import Callable, Iterator
from functools import partial

import torch
from botorch import acquisition
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.preference import AnalyticExpectedUtilityOfBestOption
from botorch.acquisition.risk_measures import CVaR
from botorch.fit import fit_gpytorch_mll
from botorch.models import (
    ModelListGP,
    PairwiseGP,
    PairwiseLaplaceMarginalLogLikelihood,
    SingleTaskGP,
)
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from botorch.models.transforms.input import InputPerturbation
from botorch.optim import optimize as botorchs
from botorch.sampling import SobolQMCNormalSampler
from botorch.test_functions import Ackley, BraninCurrin, Hartmann
from botorch.utils.multi_objective.scalarization import get_chebyshev_scalarization
from torch import Tensor

from benchmarks.speed.loops import fitted
from benchmarks.speed.measure import Jobs, Row, timed
from botorch_ilp import optim as ours

STEPS, SAMPLES, FRESH_SAMPLES = 3, 128, 2048
EFFORT = {"num_restarts": 10, "raw_samples": 512}
LIMITS = {"options": {"batch_limit": 5, "maxiter": 200}}
hartmann, fronts = Hartmann(negate=True), BraninCurrin(negate=True)

# Each takes the data, and gives what makes the function from a sampler, and the call's arguments.
Setting = tuple[Callable, dict]


def cube(X: Tensor) -> Tensor:
    return torch.tensor([[0.0], [1.0]]).double().expand(2, X.shape[1])


def constrained(X: Tensor) -> Setting:
    outcomes = hartmann(X)[:, None], X.sum(dim=1, keepdim=True) - 3
    model = ModelListGP(*(fitted(SingleTaskGP(X, Y)) for Y in outcomes))
    first = acquisition.GenericMCObjective(lambda y, X=None: y[..., 0])
    make = partial(
        acquisition.qLogNoisyExpectedImprovement,
        model,
        X,
        objective=first,
        constraints=[lambda y: y[..., 1]],
    )
    return make, {"q": 3, **LIMITS}


def two_objectives(X: Tensor) -> ModelListGP:
    return ModelListGP(*(fitted(SingleTaskGP(X, y[:, None])) for y in fronts(X).T))


def hypervolume(X: Tensor) -> Setting:
    make = partial(
        qLogNoisyExpectedHypervolumeImprovement,
        two_objectives(X),
        fronts.ref_point,
        X,
        prune_baseline=True,
    )
    return make, {"q": 4, "sequential": True, **LIMITS}


def parego(X: Tensor) -> Setting:
    model, weights = (
        two_objectives(X),
        torch.distributions.Dirichlet(torch.ones(2).double()).sample((4,)),
    )
    objectives = [
        acquisition.GenericMCObjective(get_chebyshev_scalarization(w, fronts(X))) for w in weights
    ]

    def make(sampler):
        samplers = [SobolQMCNormalSampler(sampler.sample_shape, sampler.seed) for _ in objectives]
        return [
            acquisition.qLogNoisyExpectedImprovement(model, X, *own)
            for own in zip(samplers, objectives, strict=True)
        ]

    return make, LIMITS


def turbo(X: Tensor) -> Setting:
    Y = Ackley(X.shape[1], negate=True)(15 * X - 5)[:, None]
    model = fitted(SingleTaskGP(X, Y))
    lengths = model.covar_module.lengthscale.detach()[0]
    halves = 0.4 * lengths / lengths.log().mean().exp()
    bounds = torch.stack([X[Y.argmax()] - halves, X[Y.argmax()] + halves]).clamp(0, 1)
    return partial(acquisition.qLogExpectedImprovement, model, Y.max()), {"q": 4, "bounds": bounds}


def saas(X: Tensor) -> Setting:
    Y = hartmann(X[:, :6])[:, None]
    return partial(
        acquisition.qLogExpectedImprovement, fitted(EnsembleMapSaasSingleTaskGP(X, Y)), Y.max()
    ), {"q": 3}


def risk(X: Tensor) -> Setting:
    shifts = InputPerturbation(0.05 * torch.randn(16, 2).double(), bounds=cube(X))
    model = fitted(SingleTaskGP(X, fronts(X)[:, 1:], input_transform=shifts))
    return partial(acquisition.qLogNoisyExpectedImprovement, model, X, objective=CVaR(0.8, 16)), {
        "q": 1
    }


def preferences(X: Tensor) -> Setting:
    pairs, utilities = torch.arange(len(X)).view(-1, 2), -((X - 0.6) ** 2).sum(dim=1)
    model = PairwiseGP(X, pairs.gather(1, utilities[pairs].argsort(dim=1, descending=True)))
    fit_gpytorch_mll(PairwiseLaplaceMarginalLogLikelihood(model.likelihood, model))
    return lambda sampler: AnalyticExpectedUtilityOfBestOption(model), {"q": 2}


def knowledge_gradient(X: Tensor) -> Setting:
    model = fitted(SingleTaskGP(X, fronts(X)[:, :1]))
    return lambda sampler: acquisition.qKnowledgeGradient(model, 16), {"q": 1}


LOOPS = {
    "constrained qLogNEI": (constrained, 6, 14),
    "qLogNEHVI": (hypervolume, 2, 8),
    "ParEGO": (parego, 2, 8),
    "TuRBO": (turbo, 20, 40),
    "a SAAS ensemble": (saas, 20, 20),
    "a risk measure": (risk, 2, 10),
    "preferences": (preferences, 3, 12),
    "the knowledge gradient": (knowledge_gradient, 2, 8),
}


def fresh_value(make: Callable, batch: Tensor, own: Tensor) -> float:
    function = make(sampler=SobolQMCNormalSampler(torch.Size([FRESH_SAMPLES]), seed=1))
    if isinstance(function, acquisition.qKnowledgeGradient):
        return own.item()
    with torch.no_grad():
        if isinstance(function, list):  # The later ones are given other points on each side.
            return function[0](batch[None, :1]).item()
        return function(batch[None]).item()


def loop(name: str, seed: int) -> Iterator[Row]:
    setting, d, count = LOOPS[name]
    X = torch.rand(count, d, dtype=torch.double, generator=torch.Generator().manual_seed(seed))
    for step in range(STEPS):
        (make, arguments), found = setting(X), []
        for module in ours, botorchs:
            torch.manual_seed(step)
            function = make(sampler=SobolQMCNormalSampler(torch.Size([SAMPLES]), seed=0))
            optimise = module.optimize_acqf_list if name == "ParEGO" else module.optimize_acqf
            (batch, value), seconds = timed(
                optimise, function, **{"bounds": cube(X)} | EFFORT | arguments
            )
            torch.manual_seed(step)
            found.append((seconds, fresh_value(make, batch, value)))
        (seconds, value), (peer_seconds, rival) = found
        yield Row(name, seconds, peer_seconds, value - rival)
        X = torch.cat([X, batch.detach()])


def jobs(seed: int) -> Jobs:
    for name in LOOPS:
        yield name, partial(loop, name, seed)
