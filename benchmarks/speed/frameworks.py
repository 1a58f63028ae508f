"""Whole runs and single calls through the adapters, each beside the framework's own way.

In a run the lead is the peer's best loss less ours, and the figure is ours.
"""

import logging
import math
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from unittest import mock

import numpy as np
import optuna
import pandas as pd
import torch
from botorch.optim import optimize_acqf_mixed

from benchmarks.speed.loops import Space, reaction
from benchmarks.speed.measure import Jobs, Row, timed
from benchmarks.speed.tuning import PROBLEMS
from botorch_ilp import solve_acqf_ilp
from botorch_ilp.optuna import ILPSampler

TRIALS, AX_TRIALS = 40, 20


def optuna_runs(name: str, seed: int) -> Iterator[Row]:
    runs = {}
    for sampler in ILPSampler, optuna.samplers.GPSampler, optuna.samplers.TPESampler:
        study = optuna.create_study(sampler=sampler(seed=seed))
        runs[sampler.__name__] = timed(study.optimize, PROBLEMS[name], TRIALS)[1], study.best_value
    seconds, ours = runs.pop("ILPSampler")
    for peer, (peer_seconds, theirs) in runs.items():
        yield Row(f"{peer}, {name}", seconds, peer_seconds, theirs - ours, figure=ours)


def ax_parameters(name: str) -> list:
    from ax import ChoiceParameterConfig, RangeParameterConfig

    (study := optuna.create_study(sampler=optuna.samplers.RandomSampler(0))).optimize(
        PROBLEMS[name], 20
    )
    parameters = []
    for key, own in {k: d for t in study.trials for k, d in t.distributions.items()}.items():
        if hasattr(own, "choices"):
            children = {"sgd": ["momentum"]} if key == "optimiser" else None
            parameters.append(ChoiceParameterConfig(key, list(own.choices), "str", False, children))
            continue
        kind, scaling = "float" if own.step is None else "int", "log" if own.log else None
        parameters.append(RangeParameterConfig(key, (own.low, own.high), kind, None, scaling))
    return parameters


def stepped_parameters() -> list:
    """Those of `boosting`, each on a grid, so that our strategy tries to prove every trial."""
    from ax import ChoiceParameterConfig, RangeParameterConfig

    return [
        ChoiceParameterConfig("rate", [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0], "float", True),
        RangeParameterConfig("trees", (50, 1000), "int", step_size=50),
        RangeParameterConfig("depth", (2, 12), "int"),
        RangeParameterConfig("rows", (0.2, 1.0), "float", step_size=0.1),
        RangeParameterConfig("columns", (0.2, 1.0), "float", step_size=0.1),
        ChoiceParameterConfig("penalty", [0.01, 0.1, 1.0, 10.0, 100.0], "float", True),
        ChoiceParameterConfig("growth", ["depth", "leaf"], "str", False),
    ]


def ax_runs(name: str, parameters: Callable[[], list], seed: int) -> Iterator[Row]:
    from ax import Client

    from botorch_ilp.ax import ilp_generation_strategy

    logging.disable(logging.WARNING)

    def run(strategy) -> float:
        client, best = Client(random_seed=seed), math.inf
        client.configure_experiment(parameters())
        client.configure_optimization("-loss")
        if strategy:
            client.set_generation_strategy(strategy)
        for _ in range(AX_TRIALS):
            ((index, chosen),) = client.get_next_trials(1).items()
            suggest = partial(lambda own, key, *_, **__: own[key], chosen)
            trial = SimpleNamespace(
                suggest_float=suggest, suggest_int=suggest, suggest_categorical=suggest
            )
            client.complete_trial(index, {"loss": (loss := PROBLEMS[name](trial))})
            best = min(best, loss)
        return best

    ours, seconds = timed(run, ilp_generation_strategy(seed=seed))
    theirs, peer_seconds = timed(run, None)
    yield Row(f"Ax, {name}", seconds, peer_seconds, theirs - ours, figure=ours)


def experiments(space: Space, seed: int) -> pd.DataFrame:
    X, count = space.sample(30).numpy(), len(space.categories)
    frame = pd.DataFrame(X).add_prefix("x").assign(y=list(map(reaction(space, seed), X)))
    return frame.assign(
        **{f"x{i}": np.array(list("abcde"))[X[:, i].astype(int)] for i in range(count)}
    )


def bofire(seed: int) -> Iterator[Row]:
    from bofire.data_models.domain.api import Domain
    from bofire.data_models.features.api import CategoricalInput, ContinuousInput, ContinuousOutput
    from bofire.strategies.api import SoboStrategy

    from botorch_ilp.bofire import ILPOptimizer

    inputs = [CategoricalInput(key=f"x{i}", categories=list("abcd")) for i in range(3)]
    inputs += [ContinuousInput(key=f"x{i}", bounds=(0, 1)) for i in range(3, 6)]
    domain = Domain.from_lists(inputs, [ContinuousOutput(key="y")])
    strategy = SoboStrategy.make(domain=domain, seed=seed)
    strategy.tell(experiments(Space((4, 4, 4), continuous=3), seed))
    (function,), found = strategy._get_acqfs(1), []
    for optimizer in ILPOptimizer(), strategy.acqf_optimizer:
        point, seconds = timed(optimizer.optimize, 1, [function], domain, strategy.experiments)
        encoded = domain.inputs.transform(point, strategy.input_preprocessing_specs)
        found += [seconds, function(torch.tensor(encoded.to_numpy(dtype=float))[None]).item()]
    yield Row("BoFire", found[0], found[2], found[1] - found[3])


def baybe(seed: int) -> Iterator[Row]:
    from baybe import Campaign
    from baybe.parameters import CategoricalParameter, NumericalContinuousParameter
    from baybe.searchspace import SearchSpace
    from baybe.targets import NumericalTarget

    space, rows = Space((5, 5, 2), continuous=4), []
    parameters = [
        CategoricalParameter(f"x{i}", list("abcde"[:n])) for i, n in enumerate(space.categories)
    ]
    parameters += [NumericalContinuousParameter(f"x{i}", (0, 1)) for i in range(3, 7)]
    campaign = Campaign(SearchSpace.from_product(parameters), NumericalTarget("y").to_objective())
    campaign.add_measurements(experiments(space, seed))

    def both(num_restarts, raw_samples, **arguments):
        function = arguments["acq_function"]
        function(arguments["bounds"][None, :1])  # Draws the base samples, for both.
        ours = solve_acqf_ilp(**arguments, time_limit=0.15)
        theirs, peer_seconds = timed(
            optimize_acqf_mixed, **arguments, num_restarts=num_restarts, raw_samples=raw_samples
        )
        rows.append(Row.of("BayBE", ours, peer_seconds, (ours.values - theirs[1]).item()))
        return theirs

    with mock.patch("botorch.optim.optimize_acqf_mixed", both):
        campaign.recommend(1)
    yield from rows


def jobs(seed: int) -> Jobs:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for call in bofire, baybe:
        yield call.__name__, partial(call, seed)
    for name in PROBLEMS:
        yield f"optuna {name}", partial(optuna_runs, name, seed)
    yield "ax", partial(ax_runs, "network", partial(ax_parameters, "network"), seed)
    yield "ax stepped", partial(ax_runs, "boosting", stepped_parameters, seed)
