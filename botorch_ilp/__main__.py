"""`python -m botorch_ilp`: compile the searches now, and print what a bug report needs."""

import platform
import sys
import warnings
from importlib.metadata import version
from typing import Any

import torch
from botorch import acquisition
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
from botorch.acquisition.multi_objective import qNoisyExpectedHypervolumeImprovement
from botorch.models import SingleTaskGP

from botorch_ilp import solve_acqf_ilp
from botorch_ilp.problem.tables.intervals import WIDE
from botorch_ilp.solvers.bnb.shells.compiled.search import search_shells
from botorch_ilp.solvers.jit.cache import entry_point

_PACKAGES = ("botorch_ilp", "botorch", "gpytorch", "torch", "numba", "highspy", "numpy", "scipy")


def main() -> int:
    print("Python", platform.python_version(), "on", platform.platform())
    for package in _PACKAGES:
        print(package, version(package))
    warnings.simplefilter("ignore")  # BoTorch's advice on the toy functions below is no use here.
    torch.manual_seed(0)
    bits = (torch.arange(128)[:, None] >> torch.arange(7) & 1).double()
    X, Y = bits[::13], torch.randn(10, 2, dtype=torch.float64)
    one, two = SingleTaskGP(X, Y[:, :1]), SingleTaskGP(X, Y)
    total = acquisition.LinearMCObjective(torch.ones(2, dtype=torch.float64))
    bounded = [
        acquisition.LogExpectedImprovement(one, Y[:, 0].max()),
        acquisition.qLogNoisyExpectedImprovement(one, X),
        LogConstrainedExpectedImprovement(two, Y[:, 0].max(), 0, {1: (0.0, None)}),
        acquisition.qUpperConfidenceBound(two, 4.0, objective=total),
    ]
    screened = [
        acquisition.qLogExpectedImprovement(one, Y[:, 0].max()),
        qNoisyExpectedHypervolumeImprovement(two, [-3.0, -3.0], X),
    ]
    wide = [torch.linspace(0, 1, 2 * WIDE), *[torch.ones(1)] * 6]
    calls: list[tuple[AcquisitionFunction, dict[str, Any]]] = [
        *((function, {}) for function in bounded),
        *((function, {"discrete_choices": wide}) for function in bounded),
        *((function, {"choices": bits, "q": 4}) for function in screened),
    ]
    is_proved = True
    for function, space in calls:
        result = solve_acqf_ilp(function, margin=1, **space)
        is_proved &= result.certified
        outcome = "proved" if result.certified else result.message
        print(f"{type(function).__name__} by {result.solver}, {result.seconds:.1f} s: {outcome}")
    folder = entry_point(search_shells, "bnb", "analytic search").folder
    print("Cache folder:", folder or "none is writable, so set NUMBA_CACHE_DIR")
    return 0 if is_proved else 1


if __name__ == "__main__":
    sys.exit(main())
