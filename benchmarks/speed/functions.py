"""The Monte Carlo, constrained and multi-objective functions that are timed."""

import torch
from botorch import acquisition
from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
from botorch.acquisition.multi_objective import logei as log_hypervolume
from botorch.models import ModelListGP

from benchmarks.speed.families import Case, load_family

# The outcomes of one loop, each with its own model.
Outcomes = list[Case]


def joined(outcomes: Outcomes) -> ModelListGP:
    return ModelListGP(*(case.model() for case in outcomes))


def constrained_log_ei(outcomes: Outcomes):
    """The second outcome must reach its median, like the next function's."""
    y, side = outcomes[0].Y, outcomes[1].Y
    best, limits = y[side >= side.median()].max(), {1: (side.median().item(), None)}
    return LogConstrainedExpectedImprovement(joined(outcomes[:2]), best, 0, limits)


def constrained_log_nei(outcomes: Outcomes):
    limit = outcomes[1].Y.median().item()
    return acquisition.qLogNoisyExpectedImprovement(
        joined(outcomes[:2]),
        outcomes[0].X,
        objective=acquisition.GenericMCObjective(lambda y, X=None: y[..., 0]),
        constraints=[lambda y: limit - y[..., 1]],
    )


def log_nehvi(outcomes: Outcomes):
    Y = torch.cat([case.Y for case in outcomes], dim=1)
    reference = Y.min(dim=0).values - 0.1 * Y.std(dim=0)
    return log_hypervolume.qLogNoisyExpectedHypervolumeImprovement(
        joined(outcomes), reference, outcomes[0].X, prune_baseline=True
    )


ONE_OUTCOME = {
    "qLogEI": lambda o: acquisition.qLogExpectedImprovement(o[0].model(), o[0].Y.max()),
    "qUCB": lambda o: acquisition.qUpperConfidenceBound(o[0].model(), 4.0),
    "qPI": lambda o: acquisition.qProbabilityOfImprovement(o[0].model(), o[0].Y.max()),
    "qLogNEI": lambda o: acquisition.qLogNoisyExpectedImprovement(o[0].model(), o[0].X),
}
FUNCTIONS = ONE_OUTCOME | {
    "constrained-log-EI": constrained_log_ei,
    "constrained-qLogNEI": constrained_log_nei,
    "qLogNEHVI": lambda outcomes: log_nehvi(outcomes[:2]),
}


def loops_for(name: str, seed: int) -> list[Outcomes]:
    if name in ONE_OUTCOME:
        return [[case] for case in load_family("noisy-loop", seed)]
    cases = load_family("three-outcomes", seed)
    return [cases[i : i + 3] for i in range(0, len(cases), 3)]


def thirty_bits(seed: int) -> Outcomes:
    """Max-Cut and two further outcomes."""
    loops = loops_for("qLogNEHVI", seed)
    return next(o for o in loops if (o[0].problem, o[0].X.shape[1]) == ("MaxCut", 30))


def build(name: str, outcomes: Outcomes):
    """With the same baseline and base samples each time."""
    torch.manual_seed(0)
    with torch.no_grad():
        return FUNCTIONS[name](outcomes)
