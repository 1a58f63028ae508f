"""Time limits, Ctrl-C, logging, threads and processes."""

import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
import torch
from botorch.acquisition import PosteriorMean, UpperConfidenceBound
from botorch.exceptions import OptimizationWarning

from botorch_ilp import EmptySearchSpaceError, optimize_acqf_ilp, solve_acqf_ilp
from botorch_ilp.solvers.incumbent import Incumbent
from tests.support.oracle import all_bits, bit_model, values_of

both_solvers = pytest.mark.parametrize("solver", ["bnb", "highs"])


def hard_mean():
    return PosteriorMean(bit_model(100, 150, lengthscale=8.0))


@both_solvers
@pytest.mark.parametrize("time_limit", [1e-6, 0.3])
@pytest.mark.parametrize("ard", [False, True])
def test_time_limit_leaves_a_true_bound(solver, time_limit, ard):
    mean = PosteriorMean(bit_model(15, 70, ard=ard))
    result = solve_acqf_ilp(mean, solver=solver, time_limit=time_limit)
    torch.testing.assert_close(result.values, values_of(mean, result.candidates))
    assert values_of(mean, all_bits(15)).max() <= result.upper_bounds + 1e-9 < torch.inf


@both_solvers
def test_time_limit_warns_with_the_gap(solver):
    with pytest.warns(OptimizationWarning, match=r"gap of \d.*time_limit"):
        optimize_acqf_ilp(hard_mean(), solver=solver, time_limit=1e-6)


@both_solvers
def test_progress_is_logged(solver, caplog, use_settings):
    use_settings(seconds_between_logs=0.0)
    caplog.set_level(logging.INFO, "botorch_ilp")
    optimize_acqf_ilp(PosteriorMean(bit_model(12, 30)), solver=solver)
    assert all(word in caplog.text for word in ("incumbent", "bound", "gap"))


@both_solvers
def test_ctrl_c_ends_a_search_without_a_time_limit(solver, monkeypatch):
    """It is pressed once, when the search first reports."""
    presses = [signal.SIGINT]
    monkeypatch.setattr(
        Incumbent, "report", lambda *_: presses and os.kill(os.getpid(), presses.pop())
    )
    mean, before = hard_mean(), threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        solve_acqf_ilp(mean, solver=solver, time_limit=None)
    for _ in range(600):
        if threading.active_count() > before:
            time.sleep(0.1)
    assert threading.active_count() <= before


def test_hard_feasibility_is_settled_by_highs():
    mean = PosteriorMean(bit_model(60, 8))
    weights = torch.randint(1, 9, (60,), generator=torch.Generator().manual_seed(0)).double()
    cover = [(torch.arange(i, 60, 3), weights[i::3], 40) for i in range(3)]
    budget = (torch.arange(60), -weights, -119)
    with pytest.raises(EmptySearchSpaceError, match="inequality_constraints"):
        solve_acqf_ilp(mean, inequality_constraints=[*cover, budget])


def best_point(seed):
    return optimize_acqf_ilp(UpperConfidenceBound(bit_model(16, 20, seed), 4.0))[0].tolist()


def test_threads_may_share_one_acquisition_function():
    mean = PosteriorMean(bit_model())
    solvers = ["bnb", "highs"] * 4
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda name: optimize_acqf_ilp(mean, solver=name)[1], solvers))
    torch.testing.assert_close(torch.stack(values), values_of(mean, all_bits(8)).max().expand(8))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_worker_processes(method):
    expected = [best_point(0), best_point(1)]
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert list(pool.map(best_point, range(2))) == expected


def test_import_leaves_the_solvers_libraries_unloaded():
    code = "import sys, botorch_ilp; print({'numba', 'highspy', 'ax'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
