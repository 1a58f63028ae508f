import itertools
import logging
from pathlib import Path

import pytest
import torch
from ax import ChoiceParameterConfig, Client, RangeParameterConfig
from botorch.acquisition import UpperConfidenceBound
from botorch.exceptions import OptimizationWarning

from botorch_ilp.ax import ILPAcquisition, ilp_generation_strategy
from tests.support.oracle import tensor, values_of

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
    torch.manual_seed(0)
    seen, optimize = [], ILPAcquisition.optimize
    monkeypatch.setattr(
        ILPAcquisition, "optimize", lambda a, **k: seen.append(a) or optimize(a, **k)
    )
    return seen


def cost(p):
    return {"cost": (p["a"] - 4) ** 2 - p["b"] + p["speed"] / 20 + SOLVENTS.index(p["solvent"])}


def cost_and_waste(p):
    return cost(p) | {"waste": float(p["a"] + p["b"])}


def started_client(parameters=DISCRETE, measure=cost, goal=("-cost",), **options):
    client = Client(random_seed=0)
    limits = ["a + b <= 7"] if DISCRETE[1] in parameters else None
    client.configure_experiment(parameters, parameter_constraints=limits)
    client.configure_optimization(*goal)
    client.set_generation_strategy(ilp_generation_strategy(seed=0, **options))
    for index, p in client.get_next_trials(5).items():
        client.complete_trial(index, measure(p))
    return client


def assert_best_of_all(acquisition):
    digest = acquisition.search_space_digest
    assert digest.feature_names[:2] == ["a", "b"]
    ordered = itertools.product(*(digest.discrete_choices[i] for i in range(3)))
    points = [[*x, *bits] for x in ordered for bits in torch.eye(3).tolist() if x[0] + x[1] <= 7]
    unseen = [x for x in points if x not in acquisition.X_observed.tolist()]
    assert acquisition.result.certified
    assert acquisition.result.candidates[0].tolist() in unseen
    best = values_of(acquisition.acqf, tensor(unseen)).max().item()
    found = values_of(acquisition.acqf, acquisition.result.candidates).item()
    assert found == pytest.approx(best, abs=2e-6)


@pytest.mark.parametrize(
    ("options", "function"),
    [
        ({}, "LogExpectedImprovement"),
        ({"botorch_acqf_class": None}, "qLogNoisyExpectedImprovement"),
        ({"measure": cost_and_waste}, None),
        ({"measure": lambda p: {"cost": (cost(p)["cost"], 0.5)}}, "qLogNoisyExpectedImprovement"),
        ({"goal": ("-cost", ["waste <= 6"])}, "qLogNoisyExpectedImprovement"),
        ({"goal": ("-cost", ["waste <= 0.5"])}, "qLogProbabilityOfFeasibility"),
        ({"goal": ("-cost - 2 * waste",)}, "qLogNoisyExpectedImprovement"),
        ({"goal": ("-cost, -waste",)}, "qLogNoisyExpectedHypervolumeImprovement"),
    ],
)
def test_candidate_is_the_best_for_the_whole_problem(options, function, acquisitions):
    options = options | ({"measure": cost_and_waste} if "goal" in options else {})
    (trial,) = started_client(**options).get_next_trials(1).values()
    (acquisition,) = acquisitions
    assert function in (None, type(acquisition.acqf).__name__)
    assert trial["a"] + trial["b"] <= 7
    assert_best_of_all(acquisition)


def test_chosen_function_that_would_drop_a_constraint_is_replaced_with_a_warning(acquisitions):
    goal = "-cost", ["waste <= 6"]
    client = started_client(DISCRETE, cost_and_waste, goal, botorch_acqf_class=UpperConfidenceBound)
    with pytest.warns(OptimizationWarning, match="outcome constraints"):
        client.get_next_trials(1)
    assert acquisitions[0].acqf._constraints


def test_axs_own_default_is_proved_on_30_bits(acquisitions):
    bits = [RangeParameterConfig(f"x{i}", (0, 1), "int") for i in range(30)]
    client = started_client(
        bits, lambda p: {"cost": 1.0 * sum(p.values())}, botorch_acqf_class=None
    )
    client.get_next_trials(2)
    assert [(a.result.certified, a.result.solver) for a in acquisitions] == [(True, "bnb")] * 2


@pytest.mark.parametrize("is_released", [False, True])
def test_running_trials_are_not_repeated_after_loading(is_released, acquisitions, tmp_path):
    path = Path(__file__).parent / "ax_client_0_1.json"
    if not is_released:
        started_client().save_to_json_file(str(path := tmp_path / "client.json"))
    client = Client.load_from_json_file(str(path))
    assert len(client.summarize()) == 5 + is_released
    trials = client.get_next_trials(3)
    assert len({tuple(trial.values()) for trial in trials.values()}) == 3
    assert [acquisition.result.certified for acquisition in acquisitions] == [True] * 3


def test_failed_trial_is_not_proposed_again(acquisitions):
    client, failed = started_client(), []
    for _ in range(3):
        ((index, trial),) = client.get_next_trials(1).items()
        assert trial not in failed
        client.mark_trial_failed(index)
        failed.append(trial)
    assert all(acquisition.result.certified for acquisition in acquisitions)


def test_conditional_parameters_give_each_arm_once_and_never_fall_back(acquisitions):
    branches = {"tree": ["depth", "prune"], "net": ["unit"]}
    parameters = [
        ChoiceParameterConfig("kind", ["tree", "net", "line"], "str", False, branches),
        RangeParameterConfig("depth", (1, 3), "int"),
        ChoiceParameterConfig("prune", ["no", "yes"], "str", True, {"yes": ["level"]}),
        RangeParameterConfig("level", (1, 2), "int"),
        ChoiceParameterConfig("unit", ["relu", "tanh", "sine"], "str", is_ordered=False),
    ]

    def measure(p):
        return {"cost": len(p["kind"]) + p.get("depth", 0) / 2 + p.get("level", 0.0)}

    client = started_client(parameters, measure)
    for _ in range(left := 3 * 3 + 3 + 1 - client.summarize()["arm_name"].nunique()):
        ((index, p),) = client.get_next_trials(1).items()
        client.complete_trial(index, measure(p))
    assert client.summarize()["arm_name"].nunique() == 13
    assert [acquisition.result.certified for acquisition in acquisitions] == [True] * left


def test_mixed_space_is_proved(acquisitions):
    client = started_client(
        [*DISCRETE[2:], RangeParameterConfig("a", (0, 5), "float"), DISCRETE[1]], time_limit=30
    )
    trials = list(client.get_next_trials(2).values())
    assert trials[0] != pytest.approx(trials[1], abs=1e-3)
    assert all(trial["a"] + trial["b"] <= 7 + 1e-6 for trial in trials)
    assert [acquisition.result.certified for acquisition in acquisitions] == [True, True]


def test_unproved_picks_warn_once_in_a_run(acquisitions):
    floats = [RangeParameterConfig(f"x{i}", (0, 1), "float") for i in range(8)]
    client = started_client(floats, lambda p: {"cost": sum(p.values())}, time_limit=0)
    with pytest.warns(OptimizationWarning) as caught:
        client.get_next_trials(3)
    assert [acquisition.result.certified for acquisition in acquisitions] == [False] * 3
    assert sum("not proved" in str(warning.message) for warning in caught) == 1


def test_option_that_only_ax_knows_leaves_the_call_to_it_and_logs_why(acquisitions, caplog):
    caplog.set_level(logging.INFO, "botorch_ilp")
    client = started_client()
    (spec,) = client._generation_strategy._nodes[-1].generator_specs
    spec.generator_gen_kwargs["model_gen_options"]["optimizer_kwargs"]["return_acq_values"] = True
    client.get_next_trials(1)
    assert acquisitions[0].result is None
    assert "['return_acq_values']" in caplog.text


@pytest.mark.filterwarnings("ignore")
def test_unusable_results_leave_later_trials_to_the_model(acquisitions):
    client = started_client()
    ((index, first),) = client.get_next_trials(1).items()
    client.attach_data(index, cost(first))
    client.mark_trial_abandoned(index)
    assert list(client.get_next_trials(1).values()) != [first]
    assert client.summarize()["generation_node"].tolist()[-2:] == ["ILP", "ILP"]


@pytest.mark.parametrize("n_initial", [1, 3])
def test_starts_at_the_centre_and_counts_it(n_initial):
    client = Client(random_seed=0)
    client.configure_experiment([RangeParameterConfig("x", (0, 4), "float")])
    client.configure_optimization("-cost")
    client.set_generation_strategy(ilp_generation_strategy(n_initial, seed=0))
    for _ in range(n_initial + 1):
        for index, p in client.get_next_trials(1).items():
            client.complete_trial(index, {"cost": (p["x"] - 1) ** 2})
    trials = client.summarize()
    assert (trials["x"][0] == 2) == (n_initial > 1)
    assert list(trials["generation_node"][-2:]) == ["Sobol", "ILP"]


def client_with(parameters, points, measure, limits=None, digits=None, n_initial=3):
    client = Client(random_seed=0)
    client.configure_experiment(parameters, parameter_constraints=limits)
    client.configure_optimization("-cost")
    for parameter in client._experiment.search_space.parameters.values() if digits else ():
        parameter.set_digits(digits)
    client.set_generation_strategy(ilp_generation_strategy(n_initial, seed=0))
    for p in points:
        client.complete_trial(client.attach_trial(p), {"cost": measure(p)})
    return client


def run(client, measure, count):
    arms = []
    for _ in range(count):
        ((index, p),) = client.get_next_trials(1).items()
        client.complete_trial(index, {"cost": measure(p)})
        arms.append(p)
    return arms


@pytest.mark.parametrize(("held", "node"), [(1, "Sobol"), (3, "ILP"), (5, "ILP")])
@pytest.mark.parametrize("is_reloaded", [False, True])
def test_trials_that_a_client_holds_count_as_its_start(held, node, is_reloaded, tmp_path):
    points = [{"x": i / 7} for i in range(held)]
    client = client_with([RangeParameterConfig("x", (0, 1), "float")], points, lambda p: p["x"])
    if is_reloaded:
        client.save_to_json_file(path := str(tmp_path / "client.json"))
        client = Client.load_from_json_file(path)
    client.get_next_trials(1)
    assert client.summarize()["generation_node"].tolist()[-1] == node


@pytest.mark.parametrize(("digits", "low"), [(1, 0), (2, 0), (6, 0), (None, 1000)])
def test_rounded_arms_keep_their_limit_and_do_not_repeat(digits, low, acquisitions):
    def measure(p):
        return -p["a"] - 1.2 * p["b"]

    floats = [RangeParameterConfig(name, (low, low + 1), "float") for name in "ab"]
    points = [{"a": low + a, "b": low + b} for a in (0.0, 0.2, 0.4) for b in (0.0, 0.1)]
    limit = 4 * low + 1.777
    client = client_with(floats, points, measure, [f"a + 3 * b <= {limit}"], digits)
    arms = run(client, measure, 4)
    assert all(acquisition.result is not None for acquisition in acquisitions)
    assert all(p["a"] + 3 * p["b"] <= limit for p in arms)
    assert torch.pdist(tensor([[p["a"], p["b"]] for p in arms])).min() > 5e-5


def test_digits_on_a_log_scale_are_a_grid(acquisitions):
    rate = RangeParameterConfig("rate", (0.01, 1), "float", scaling="log")
    points = [{"rate": value} for value in (0.01, 0.1, 1.0)]
    client = client_with([rate], points, lambda p: p["rate"], digits=2)
    arms = run(client, lambda p: p["rate"], 3)
    assert len({p["rate"] for p in points + arms}) == 6
    assert [acquisition.result.certified for acquisition in acquisitions] == [True] * 3


def test_inactive_float_does_not_make_an_arm_new(acquisitions):
    def measure(p):
        return p.get("rate", 0.0) + {"tuned": 1, "plain": 0, "other": 0.5}[p["kind"]]

    kind = ChoiceParameterConfig(
        "kind", ["tuned", "plain", "other"], "str", False, {"tuned": ["rate"]}
    )
    points = [{"kind": "tuned", "rate": rate} for rate in (0.0, 0.5, 1.0)]
    client = client_with([kind, RangeParameterConfig("rate", (0, 1), "float")], points, measure)
    kinds = [p["kind"] for p in run(client, measure, 5)]
    assert kinds.count("plain") == kinds.count("other") == 1
    assert client.summarize()["generation_node"].tolist()[3:] == ["ILP"] * len(acquisitions)


@pytest.mark.parametrize(("second", "is_exact"), [(1.0, True), (1.5, False)])
def test_replicates_that_disagree_are_no_exact_metric(second, is_exact, acquisitions):
    costs = iter([1.0, second, 0.0, 2.0])
    points = [{"x": x} for x in (0.1, 0.1, 0.5, 0.9)]
    client = client_with(
        [RangeParameterConfig("x", (0, 1), "float")], points, lambda _: next(costs)
    )
    client.get_next_trials(1)
    assert (type(acquisitions[0].acqf).__name__ == "LogExpectedImprovement") == is_exact


def test_floats_get_no_proof_and_no_warning_by_default(acquisitions, recwarn):
    floats = [RangeParameterConfig(f"x{i}", (0, 1), "float") for i in range(3)]
    started_client(floats, lambda p: {"cost": sum(p.values())}).get_next_trials(1)
    assert acquisitions[0].result.statuses == ("not_attempted",)
    assert not any(warning.category is OptimizationWarning for warning in recwarn)
