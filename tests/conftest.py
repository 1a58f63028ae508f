import gc
import os
import signal
from contextlib import ExitStack

import pytest

# Test processes run side by side, and idle BLAS threads would spin against each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
pytest.register_assert_rewrite("tests.support")


@pytest.fixture(autouse=True)
def counting_clock():
    """The seam for time. No test depends on the machine's speed."""
    from botorch_ilp import clock
    from tests.support.clock import CountingClock

    counting = CountingClock()
    with clock.replaced_by(counting):
        yield counting


@pytest.fixture
def use_settings():
    """The seam for settings. `use_settings(round_cost=1)` holds until the test ends."""
    from botorch_ilp import settings

    with ExitStack() as stack:
        yield lambda **changes: stack.enter_context(settings.changed(**changes))


def pytest_configure():
    from botorch.acquisition.multi_objective import logei
    from botorch.utils import sampling

    # Under linear constraints, BoTorch's starts would each come after 10,000 steps of a random
    # walk, which take half a second. On the tests' few columns it mixes long before that.
    walk = sampling.sample_polytope
    sampling.sample_polytope = lambda *, n0, **others: walk(n0=min(n0, 300), **others)
    # BoTorch would spend minutes on building its optional C++ hypervolume kernel.
    logei._load_attempted = True
    # A background job inherits an ignored Ctrl-C, and the tests that press it would never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    gc.freeze()  # Every full collection would scan all that the imports have made.
