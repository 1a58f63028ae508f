import os
import signal
from types import SimpleNamespace

import pytest

# Test processes run side by side, and idle BLAS threads would spin against each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def counting_clock(monkeypatch):
    """Readings and evaluations take fixed times, so the machine's speed plays no part."""
    from botorch_ilp.problem.quantities import Quantities
    from botorch_ilp.reading.private_copy import PrivateCopy
    from botorch_ilp.solvers import schedule

    clock = SimpleNamespace(now=0.0)

    def spend(seconds):
        clock.now += seconds
        return clock.now

    def charge(owner, name, for_call, for_row):
        def charged(self, X, *others):
            spend(for_call + for_row * len(X))
            return method(self, X, *others)

        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, charged)

    charge(Quantities, "at", 1e-4, 2e-6)
    charge(PrivateCopy, "values", 1e-3, 1e-5)
    charge(PrivateCopy, "gradients", 2e-3, 2e-5)
    monkeypatch.setattr(schedule._stoppage, "seconds", 0.0)
    monkeypatch.setattr(schedule, "time", SimpleNamespace(perf_counter=lambda: spend(5e-4)))
    return spend


def pytest_configure():
    from botorch.acquisition.multi_objective import logei

    # BoTorch would spend minutes on building its optional C++ hypervolume kernel.
    logei._load_attempted = True
    # A background job inherits an ignored Ctrl-C, and the tests that press it would never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
