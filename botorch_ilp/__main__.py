"""`python -m botorch_ilp`: compile everything now, and print what a bug report needs."""

import platform
import sys
from importlib.metadata import version

from botorch_ilp import solve_acqf_ilp
from botorch_ilp.precompile import compile_all, toy_function
from botorch_ilp.solvers.bnb.shells.compiled.search import search_shells
from botorch_ilp.solvers.jit.cache import entry_point

_PACKAGES = ("botorch_ilp", "botorch", "gpytorch", "torch", "numba", "highspy", "numpy", "scipy")


def main() -> int:
    print("Python", platform.python_version(), "on", platform.platform())
    for package in _PACKAGES:
        print(package, version(package))
    for job in compile_all():
        print(f"Ready: {job.family}, {job.kind}", flush=True)
    result = solve_acqf_ilp(toy_function("analytic"), margin=1)
    print(f"A test call by {result.solver}:", "proved" if result.certified else result.message)
    folder = entry_point(search_shells, "bnb", "analytic search").folder
    print("Cache folder:", folder or "none is writable, so set NUMBA_CACHE_DIR")
    return 0 if result.certified else 1


if __name__ == "__main__":
    sys.exit(main())
