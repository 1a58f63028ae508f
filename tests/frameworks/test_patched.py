"""Unchanged programs of Ax, BoFire and BayBE, under `patch_botorch`."""

import logging

import botorch.optim.fit
import botorch.optim.optimize
import pytest
import torch

from benchmarks.speed import asks
from benchmarks.speed.frameworks import experiments
from botorch_ilp import patch_botorch
from botorch_ilp.fitting import optimizer
from botorch_ilp.frameworks.botorch_search import Search


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("space_name", asks.SPACES)
@pytest.mark.parametrize("framework", asks.FRAMEWORKS)
def test_fit_and_search_are_served(framework, space_name, monkeypatch, caplog):
    calls = []

    def note(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(name) or function(*a, **k))

    note(optimizer, "minimise")
    note(Search, "run")
    note(botorch.optim.fit, "scipy_minimize")
    note(botorch.optim.optimize, "_optimize_acqf_batch")
    torch.manual_seed(0)
    space = asks.SPACES[space_name]
    ask = asks.FRAMEWORKS[framework](space, experiments(space, 0), 0)
    with patch_botorch(), caplog.at_level(logging.INFO, "botorch_ilp"):
        assert len(ask()) == 1
    assert [message for message in caplog.messages if "takes this call" in message] == []
    assert set(calls) == {"minimise", "run"}
