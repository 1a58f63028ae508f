"""The drop-ins on functions for which we have no formula, beside BoTorch with the same effort.

Each side runs twice from the same seeds. The lead is in the value that each returns, and the
figure is our time over BoTorch's.
"""

from collections.abc import Callable, Iterator
from functools import partial

import torch
from botorch import acquisition
from botorch import optim as botorchs
from botorch.acquisition.joint_entropy_search import qJointEntropySearch
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from botorch.models import SingleTaskGP
from botorch.utils.transforms import t_batch_mode_transform

from benchmarks.speed.measure import Jobs, Row, timed
from botorch_ilp import optim as ours

D, REPEATS = 8, 2
CUBE = torch.tensor([[0.0] * D, [1.0] * D], dtype=torch.double)
LEVELS = torch.linspace(0, 1, 5, dtype=torch.double)
LITTLE = {"num_restarts": 2, "raw_samples": 32}
USUAL = {"num_restarts": 10, "raw_samples": 512}


def uniform(*shape: int) -> torch.Tensor:
    return torch.rand(*shape, dtype=torch.double)


class TiltedBound(acquisition.UpperConfidenceBound):
    """A user's function that is cheap for each point."""

    def forward(self, X):
        return super().forward(X) - 0.1 * X[..., 0, 0]


class SmoothedBound(acquisition.AnalyticAcquisitionFunction):
    """One that is dear for each point: a bound, averaged over a cloud of shifts."""

    def __init__(self, model):
        super().__init__(model)
        self.shifts = 0.05 * uniform(32, D)

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X):
        posterior = self.model.posterior(X + self.shifts)
        return (posterior.mean + posterior.variance.sqrt()).mean(dim=(-2, -1))


FUNCTIONS: dict[str, Callable] = {
    "a cheap function": partial(TiltedBound, beta=2.0),
    "a dear function": SmoothedBound,
    "Thompson sampling": PathwiseThompsonSampling,
    "max-value entropy": lambda model: acquisition.qMaxValueEntropy(model, uniform(200, D)),
    "joint entropy": lambda model: qJointEntropySearch(model, uniform(8, D), 1 + uniform(8, 1)),
}


def patterns(count: int) -> dict:
    return {"fixed_features_list": [{0: i // 2 / count, 1: float(i % 2)} for i in range(count)]}


# The optimiser and its arguments.
CALLS = {
    "a box, little effort": ("optimize_acqf", {"bounds": CUBE, **LITTLE}),
    "a box": ("optimize_acqf", {"bounds": CUBE, **USUAL}),
    "2 settings": ("optimize_acqf_mixed", {"bounds": CUBE, **patterns(2), **USUAL}),
    "8 settings": ("optimize_acqf_mixed", {"bounds": CUBE, **patterns(8), **USUAL}),
    "a mixed space": (
        "optimize_acqf_mixed_alternating",
        {"bounds": CUBE, "discrete_dims": dict.fromkeys(range(D // 2), LEVELS.tolist())},
    ),
    "a grid, little effort": (
        "optimize_acqf_discrete_local_search",
        {"discrete_choices": [LEVELS] * D, **LITTLE},
    ),
    "a grid": ("optimize_acqf_discrete_local_search", {"discrete_choices": [LEVELS] * D}),
    "a list": ("optimize_acqf_discrete", {"choices": torch.cartesian_prod(*[LEVELS[::4]] * D)}),
}


def compare(function_name: str, seed: int) -> Iterator[Row]:
    X = uniform(30, D)
    model = SingleTaskGP(X, (4 * X).sin().mean(dim=1, keepdim=True)).eval()
    model.covar_module.lengthscale = 0.7
    for case, (name, arguments) in CALLS.items():
        seconds = {ours: 0.0, botorchs: 0.0}
        values = {ours: 0.0, botorchs: 0.0}
        getattr(botorchs, name)(FUNCTIONS["a cheap function"](model), q=1, **arguments)  # Warms up.
        for repeat in range(REPEATS):
            # The second of two like calls is quicker, so the sides take turns at going first.
            for module in (ours, botorchs)[:: (-1) ** repeat]:
                torch.manual_seed(seed + 1000 * repeat)
                function = FUNCTIONS[function_name](model)
                function(X[None, :1])  # Both sides then follow the same draws.
                (_, value), spent = timed(getattr(module, name), function, q=1, **arguments)
                seconds[module] += spent
                values[module] += value.item() / REPEATS
        lead = values[ours] - values[botorchs]
        yield Row(
            case, seconds[ours], seconds[botorchs], lead, figure=seconds[ours] / seconds[botorchs]
        )


def jobs(seed: int) -> Jobs:
    for name in FUNCTIONS:
        yield name, partial(compare, name, seed)
