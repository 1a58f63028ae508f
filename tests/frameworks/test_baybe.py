"""Our proving optimiser, in the place of those that BayBE calls."""

from unittest import mock

import pytest
import torch
from baybe import Campaign
from baybe.parameters import (
    CategoricalParameter,
    NumericalContinuousParameter,
    NumericalDiscreteParameter,
)
from baybe.searchspace import SearchSpace
from baybe.targets import NumericalTarget
from botorch.optim import optimize_acqf_discrete, optimize_acqf_mixed

from botorch_ilp import optimize_acqf_ilp
from botorch_ilp.reading.private_copy import PrivateCopy


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("minimize", [False, True])
def test_same_recommendations_from_few_evaluations(minimize):
    parameters = [NumericalDiscreteParameter(f"x{i}", range(6)) for i in range(4)]
    space = SearchSpace.from_product([*parameters, CategoricalParameter("base", ["a", "b", "c"])])
    measured = space.discrete.exp_rep.sample(15, random_state=0)
    measured["y"] = (measured["x0"] - 2) ** 2 + measured["x1"] * measured["x2"] - measured["x3"]

    def recommend(optimizer):
        campaign = Campaign(space, NumericalTarget("y", minimize=minimize).to_objective())
        campaign.add_measurements(measured)
        torch.manual_seed(0)
        with mock.patch("botorch.optim.optimize_acqf_discrete", optimizer):
            return campaign.recommend(3)

    spy = {"autospec": True, "side_effect": PrivateCopy.values}
    with mock.patch.object(PrivateCopy, "values", **spy) as values:
        ours = recommend(optimize_acqf_ilp)
    assert ours.equals(recommend(optimize_acqf_discrete))
    assert 0 < sum(len(call.args[1]) for call in values.call_args_list) < 6**4 / 4


@pytest.mark.filterwarnings("ignore")
def test_hybrid_space_gets_at_least_its_own_value():
    parameters = [
        CategoricalParameter("base", ["a", "b", "c"]),
        NumericalContinuousParameter("x", (0, 5)),
    ]
    campaign = Campaign(SearchSpace.from_product(parameters), NumericalTarget("y").to_objective())
    torch.manual_seed(0)
    campaign.add_measurements(campaign.recommend(6).eval("y = sin(x) + (base == 'b')"))

    def both(num_restarts, raw_samples, **arguments):
        ours = optimize_acqf_ilp(**arguments)
        assert ours[1] >= optimize_acqf_mixed(**arguments, num_restarts=4, raw_samples=64)[1] - 1e-3
        return ours

    with mock.patch("botorch.optim.optimize_acqf_mixed", side_effect=both) as patched:
        assert campaign.recommend(1)["base"].item() in "abc"
    assert patched.call_count == 1
