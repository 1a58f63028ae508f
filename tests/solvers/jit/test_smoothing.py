"""The compiled code's smooth functions lie above BoTorch's. They run here as plain Python."""

import numpy as np
from scipy.special import expit

from botorch_ilp.problem.acquisitions.smoothing import fatplus
from botorch_ilp.solvers.jit.smoothing import ramp, step

X = np.linspace(-150, 150, 30_001)


def test_ramp_is_above_fatplus():
    assert (np.array([ramp(x, 1.0) for x in X]) >= fatplus(X, 1.0) * (1 - 1e-12)).all()


def test_step_is_above_the_sigmoid():
    assert (np.array([step(x) for x in X]) >= expit(X) * (1 - 1e-12)).all()
