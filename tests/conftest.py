import itertools
import os
import signal
from types import SimpleNamespace

import pytest

# Test processes run side by side, and idle BLAS threads would spin against each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def counting_clock(monkeypatch):
    """Each reading takes half a millisecond, so the machine's speed plays no part."""
    from botorch_ilp.solvers import schedule

    ticks = itertools.count()
    monkeypatch.setattr(schedule._stoppage, "seconds", 0.0)
    monkeypatch.setattr(schedule, "time", SimpleNamespace(perf_counter=lambda: next(ticks) / 2000))


def pytest_configure():
    from botorch.acquisition.multi_objective import logei

    # BoTorch would spend minutes on building its optional C++ hypervolume kernel.
    logei._load_attempted = True
    # A background job inherits an ignored Ctrl-C, and the tests that press it would never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
