import os
import signal

# Test processes run side by side, and idle BLAS threads would spin against each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_configure():
    from botorch.acquisition.multi_objective import logei

    # BoTorch would spend minutes on building its optional C++ hypervolume kernel.
    logei._load_attempted = True
    # A background job inherits an ignored Ctrl-C, and the tests that press it would never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
