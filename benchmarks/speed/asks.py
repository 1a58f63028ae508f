"""One whole ask of each framework, fit included, with and without the patch.

Each function prepares a campaign with its experiments, and returns the ask that is timed.
"""

import itertools
import logging
from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd
import torch

from benchmarks.speed.frameworks import experiments
from benchmarks.speed.loops import Space
from benchmarks.speed.measure import Jobs, Row, timed
from botorch_ilp import patch_botorch

SPACES = {"box": Space(continuous=6), "mixed": Space((4, 3), continuous=3)}
LABELS = "abcde"


def ax(space: Space, table: pd.DataFrame, seed: int) -> Callable:
    from ax import ChoiceParameterConfig, Client, RangeParameterConfig
    from ax.utils.common.logger import set_ax_logger_levels

    set_ax_logger_levels(logging.ERROR)
    parameters = [
        ChoiceParameterConfig(f"x{i}", list(LABELS[:size]), "str", is_ordered=False)
        for i, size in enumerate(space.categories)
    ]
    for i in range(len(parameters), space.d):
        parameters.append(RangeParameterConfig(f"x{i}", (0, 1), "float"))
    client = Client(random_seed=seed)
    client.configure_experiment(parameters)
    client.configure_optimization("y")
    client.configure_generation_strategy(initialize_with_center=False)
    for row in table.to_dict("records"):
        outcome = {"y": row.pop("y")}
        client.complete_trial(client.attach_trial(row), outcome)
    return partial(client.get_next_trials, 1)


def bofire(space: Space, table: pd.DataFrame, seed: int) -> Callable:
    """BoFire fits when it is told."""
    from bofire.data_models.domain.api import Domain
    from bofire.data_models.features.api import CategoricalInput, ContinuousInput, ContinuousOutput
    from bofire.strategies.api import SoboStrategy

    inputs = [
        CategoricalInput(key=f"x{i}", categories=list(LABELS[:size]))
        for i, size in enumerate(space.categories)
    ]
    inputs += [ContinuousInput(key=f"x{i}", bounds=(0, 1)) for i in range(len(inputs), space.d)]
    strategy = SoboStrategy.make(Domain.from_lists(inputs, [ContinuousOutput(key="y")]), seed=seed)

    def tell_and_ask():
        strategy.tell(table)
        return strategy.ask(1)

    return tell_and_ask


def baybe(space: Space, table: pd.DataFrame, seed: int) -> Callable:
    from baybe import Campaign
    from baybe.parameters import CategoricalParameter, NumericalContinuousParameter
    from baybe.searchspace import SearchSpace
    from baybe.targets import NumericalTarget

    parameters = [
        CategoricalParameter(f"x{i}", list(LABELS[:size]))
        for i, size in enumerate(space.categories)
    ]
    for i in range(len(parameters), space.d):
        parameters.append(NumericalContinuousParameter(f"x{i}", (0, 1)))
    campaign = Campaign(SearchSpace.from_product(parameters), NumericalTarget("y").to_objective())
    campaign.add_measurements(table)
    return partial(campaign.recommend, 1)


FRAMEWORKS = {"Ax": ax, "BoFire": bofire, "BayBE": baybe}


def measure(framework: str, space_name: str, seed: int) -> Iterator[Row]:
    space = SPACES[space_name]
    prepare = partial(FRAMEWORKS[framework], space, experiments(space, seed), seed)
    with patch_botorch():
        prepare()()  # A framework's first ask imports much of it.
        torch.manual_seed(seed)
        _, seconds = timed(prepare())
    torch.manual_seed(seed)
    _, peer_seconds = timed(prepare())
    yield Row(f"{framework}, {space_name}", seconds, peer_seconds)


def jobs(seed: int) -> Jobs:
    for framework, space_name in itertools.product(FRAMEWORKS, SPACES):
        yield f"{framework} {space_name}", partial(measure, framework, space_name, seed)
