"""`patch_botorch`, `unpatch_botorch` and `python -m botorch_ilp SCRIPT`."""

import importlib.util
import logging
import pickle
import subprocess
import sys
import types

import botorch.fit
import botorch.optim
import pytest
import torch
from botorch.acquisition import UpperConfidenceBound
from botorch.models import SingleTaskGP
from botorch.optim import optimize as botorch_optimize

from botorch_ilp import fit, optim, patch_botorch, unpatch_botorch
from botorch_ilp.__main__ import main

pytestmark = pytest.mark.filterwarnings("ignore")

IMPORTS = """
from botorch import fit_gpytorch_mll
from botorch.optim import optimize_acqf as renamed, optimize_acqf_mixed_alternating
from botorch.optim.optimize import (optimize_acqf_discrete, optimize_acqf_discrete_local_search,
                                    optimize_acqf_list)
from botorch.optim.optimize import optimize_acqf_mixed as mixed
from botorch_ilp.optim import optimize_acqf as chosen
def optimize_acqf_mixed(): "Another library's."
"""
BOTORCHS = {
    getattr(module, name).botorch_function for module in (optim, fit) for name in module.__all__
}


@pytest.fixture(autouse=True)
def unpatched_afterwards():
    yield
    unpatch_botorch()


def imported(name, monkeypatch):
    module = types.ModuleType(name)
    monkeypatch.setitem(sys.modules, name, module)
    exec(IMPORTS, vars(module))
    return module


def botorchs_functions_in(module):
    return {value for value in vars(module).values() if callable(value)} & BOTORCHS


def test_modules_from_before_and_between_follow_the_patch(monkeypatch):
    early = imported("early", monkeypatch)
    unrelated = early.optimize_acqf_mixed
    assert len(botorchs_functions_in(early)) == 7
    patch_botorch()
    patch_botorch()
    between = imported("between", monkeypatch)
    assert botorchs_functions_in(early) == botorchs_functions_in(between) == set()
    assert early.renamed.__wrapped__ is optim.optimize_acqf
    assert early.optimize_acqf_mixed is unrelated
    unpatch_botorch()
    for module in early, between:
        assert botorchs_functions_in(module) == BOTORCHS
        assert module.chosen is optim.optimize_acqf


@pytest.mark.parametrize("was_patched", [False, True])
def test_with_statement_restores_the_state_before_it(was_patched):
    if was_patched:
        patch_botorch()
    with pytest.raises(KeyError), patch_botorch():
        assert botorch.fit.fit_gpytorch_mll not in BOTORCHS
        raise KeyError
    assert (botorch.fit.fit_gpytorch_mll not in BOTORCHS) == was_patched


def test_lazy_module_is_not_loaded(tmp_path, monkeypatch):
    (path := tmp_path / "lazy_one.py").write_text("raise RuntimeError")
    spec = importlib.util.spec_from_file_location("lazy_one", path)
    spec.loader = importlib.util.LazyLoader(spec.loader)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.setitem(sys.modules, "lazy_one", module)
    monkeypatch.setitem(sys.modules, "blocked", None)
    patch_botorch()
    assert type(module) is not types.ModuleType


def test_patched_function_can_be_sent_to_a_worker():
    patch_botorch()
    assert pickle.loads(pickle.dumps(botorch.optim.optimize_acqf)) is botorch.optim.optimize_acqf


def mixed_call(optimize, **options):
    torch.manual_seed(0)
    X = torch.rand(6, 2, dtype=torch.double)
    function = UpperConfidenceBound(SingleTaskGP(X, X[:, :1].sin()), 4.0)
    bounds = torch.tensor([[0.0, 0.0], [1.0, 1.0]], dtype=torch.double)
    return optimize(function, bounds, 1, 2, [{0: 0.0}, {0: 1.0}], 8, options)[0]


def test_call_that_goes_back_is_botorchs_to_its_end(caplog, capsys):
    caplog.set_level(logging.INFO, "botorch_ilp")
    expected = mixed_call(botorch.optim.optimize_acqf_mixed, with_grad=False)
    patch_botorch()
    assert torch.equal(mixed_call(botorch.optim.optimize_acqf_mixed, with_grad=False), expected)
    (record,) = caplog.records
    assert (record.levelno, "with_grad" in record.getMessage()) == (logging.INFO, True)
    assert capsys.readouterr() == ("", "")


def test_stored_function_is_ours_only_while_patched(monkeypatch):
    searches, search = [], botorch_optimize._optimize_acqf

    def spy(opt_inputs):
        searches.append(opt_inputs)
        return search(opt_inputs)

    monkeypatch.setattr(botorch_optimize, "_optimize_acqf", spy)
    with patch_botorch():
        stored = botorch.optim.optimize_acqf_mixed
        mixed_call(stored)
    assert not searches
    mixed_call(stored)
    assert len(searches) == 2


SCRIPT = """
import os, pickle, sys
from botorch.optim import optimize_acqf
import neighbour
class Own: pass
os.chdir("/")
assert type(pickle.loads(pickle.dumps(Own()))) is Own and os.path.exists(__file__)
print(__name__, sys.argv, optimize_acqf.__module__.split(".")[0])
sys.exit(7)
"""


def test_script_runs_patched_with_its_own_arguments_and_status(tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "script.py").write_text(SCRIPT)
    (tmp_path / "folder" / "neighbour.py").touch()
    arguments = ["folder/script.py", "--help", "two words"]
    command = [sys.executable, "-W", "ignore", "-m", "botorch_ilp", *arguments]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.stdout, result.stderr) == (f"__main__ {arguments} botorch_ilp\n", "")
    assert result.returncode == 7


def test_missing_script_is_named(tmp_path, capsys):
    assert main([str(tmp_path / "absent.py")]) == 2
    assert "absent.py': No such file" in capsys.readouterr().err
    assert botorch.fit.fit_gpytorch_mll in BOTORCHS
