import itertools

import pytest
import torch
from ax import ChoiceParameterConfig, Client, RangeParameterConfig

from botorch_ilp.ax import ILPAcquisition, ilp_generation_strategy
from tests.oracle import values_of

SOLVENTS = ["water", "ethanol", "toluene"]
DISCRETE = [
    RangeParameterConfig("a", (0, 5), "int"),
    RangeParameterConfig("b", (1, 6), "int"),
    ChoiceParameterConfig("speed", [10, 20, 50], "int", is_ordered=True),
    ChoiceParameterConfig("solvent", SOLVENTS, "str", is_ordered=False),
]


@pytest.fixture
def acquisitions(monkeypatch):
    """Each acquisition that Ax optimises."""
    seen, optimize = [], ILPAcquisition.optimize
    monkeypatch.setattr(
        ILPAcquisition, "optimize", lambda a, **k: seen.append(a) or optimize(a, **k)
    )
    return seen


def started_client(parameters):
    client = Client(random_seed=0)
    client.configure_experiment(parameters, parameter_constraints=["a + b <= 7"])
    client.configure_optimization(objective="-cost")
    client.set_generation_strategy(ilp_generation_strategy(seed=0))
    for index, p in client.get_next_trials(5).items():
        cost = (p["a"] - 4) ** 2 - p["b"] + p["speed"] / 20 + SOLVENTS.index(p["solvent"])
        client.complete_trial(index, {"cost": cost})
    return client


def test_candidate_is_proved_and_is_the_best_of_all(acquisitions):
    (trial,) = started_client(DISCRETE).get_next_trials(1).values()
    (acquisition,) = acquisitions
    assert (acquisition.result.certified, acquisition.result.solver) == (True, "bnb")
    assert trial["a"] + trial["b"] <= 7

    digest = acquisition.search_space_digest
    assert digest.feature_names[:2] == ["a", "b"]
    ordered = itertools.product(*(digest.discrete_choices[i] for i in range(3)))
    points = [[*x, *bits] for x in ordered for bits in torch.eye(3).tolist() if x[0] + x[1] <= 7]
    unseen = [x for x in points if x not in acquisition.X_observed.tolist()]
    best = values_of(acquisition.acqf, torch.tensor(unseen, dtype=torch.double)).max()
    assert acquisition.result.values.item() == pytest.approx(best.item(), abs=1e-6)


def test_running_trials_are_not_repeated_after_saving_and_loading(acquisitions, tmp_path):
    started_client(DISCRETE).save_to_json_file(str(tmp_path / "client.json"))
    trials = Client.load_from_json_file(str(tmp_path / "client.json")).get_next_trials(3)
    assert len({tuple(trial.values()) for trial in trials.values()}) == 3
    assert [acquisition.result.certified for acquisition in acquisitions] == [True] * 3


def test_space_with_a_continuous_parameter_is_left_to_ax(acquisitions):
    client = started_client(
        [*DISCRETE[2:], RangeParameterConfig("a", (0, 5), "float"), DISCRETE[1]]
    )
    assert len(client.get_next_trials(1)) == 1
    assert acquisitions[0].result is None
