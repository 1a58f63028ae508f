"""BayBE needs no adapter: docs/frameworks.md patches in our optimiser."""

from unittest import mock

import pytest
import torch
from baybe import Campaign
from baybe.parameters import CategoricalParameter, NumericalDiscreteParameter
from baybe.searchspace import SearchSpace
from baybe.targets import NumericalTarget
from botorch.optim import optimize_acqf_discrete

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
