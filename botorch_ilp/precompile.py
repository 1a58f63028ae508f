"""Compile every entry point now, so that no later call stops to do it.

The compiled code has one entry point for each kind of tree and each family of functions, and a
few screens. A toy problem is run through each of them.
"""

import multiprocessing
import os
import platform
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from typing import NamedTuple

import torch
from botorch import acquisition
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
from botorch.acquisition.multi_objective import qNoisyExpectedHypervolumeImprovement
from botorch.models import SingleTaskGP
from gpytorch.kernels import MaternKernel

from botorch_ilp.arguments.call import Call
from botorch_ilp.arguments.request import check_call
from botorch_ilp.optimize import solve_acqf_ilp
from botorch_ilp.picking.proofs import checked_problem
from botorch_ilp.problem.problem import Problem
from botorch_ilp.solvers.bnb.cutoffs.rules import on_ball
from botorch_ilp.solvers.bnb.patches.tree import patch_tree
from botorch_ilp.solvers.bnb.shells.compiled.search import search_shells
from botorch_ilp.solvers.bnb.shells.layout import lay_out
from botorch_ilp.solvers.bnb.shells.tree import central_tree, outskirts_tree
from botorch_ilp.solvers.bnb.tree import Tree
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.budget import UNLIMITED
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.jit.cache import entry_point

# Each process takes about a gigabyte.
_MAX_PROCESSES = 4
_NUM_BITS = 7
_PACKAGES = ("botorch_ilp", "botorch", "gpytorch", "torch", "numba", "highspy", "numpy", "scipy")


class Job(NamedTuple):
    """A family of functions, and a kind of tree or "screen"."""

    family: str
    kind: str


_TREES: dict[str, Callable[[Problem], Tree]] = {
    "patches": lambda problem: patch_tree(problem, None, UNLIMITED.settings),
    "damped patches": lambda problem: patch_tree(problem, None, UNLIMITED.settings),
    "parabolas": lambda problem: outskirts_tree(problem, lay_out(problem), 1),
    "shells": lambda problem: central_tree(problem, lay_out(problem)),
}
_ONE_OUTPUT = "improvement", "analytic", "ball"
_SEVERAL_OUTPUTS = "constrained", "optimism"

# The slowest come first. Only a model of one output can have damped patches, and a hypervolume has
# only patches.
JOBS = (
    Job("hypervolume", "patches"),
    *(Job(family, kind) for family in _ONE_OUTPUT for kind in _TREES),
    *(Job(family, kind) for family in _SEVERAL_OUTPUTS for kind in _TREES if "damped" not in kind),
    *(Job(family, "screen") for family in ("batch", "hypervolume")),
)


def compile_and_report() -> int:
    """Also print what a bug report needs. Returns an exit status, by whether a test call works."""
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


def compile_all() -> Iterator[Job]:
    """Run the jobs in processes of their own, which fill the cache. Yields each one as it ends."""
    processes = min(os.cpu_count() or 1, _MAX_PROCESSES)
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(run_job, JOBS)


def run_job(job: Job) -> Job:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # BoTorch's advice on the toy functions is of no use here.
        function = toy_function(job.family, is_exponential=job.kind == "damped patches")
        if job.kind == "screen":
            solve_acqf_ilp(function, q=4, choices=toy_space())
            return job
        problem = checked_problem(check_call(Call(acq_function=function, solver="bnb")))
    searched = on_ball(problem) if job.family == "ball" else problem
    assert searched is not None
    tree = _TREES[job.kind](searched)
    worker = Worker(tree, Incumbent(problem, UNLIMITED))
    worker.take(tree.roots)
    worker.search(1)
    return job


def toy_space() -> torch.Tensor:
    """Every point of a few bits."""
    return (torch.arange(2**_NUM_BITS)[:, None] >> torch.arange(_NUM_BITS) & 1).double()


def toy_function(family: str, is_exponential: bool = False) -> AcquisitionFunction:
    """On ten observations. Its kernel is BoTorch's default if `is_exponential`, or else Matérn."""
    X = toy_space()[::13]
    Y = (3 * X @ torch.linspace(-1, 2, 2 * _NUM_BITS).double().view(_NUM_BITS, 2)).sin()
    best = Y[:, 0].max()
    one = SingleTaskGP(X, Y[:, :1], covar_module=None if is_exponential else MaternKernel())
    two = SingleTaskGP(X, Y, covar_module=MaternKernel(batch_shape=torch.Size([2])))
    if family == "analytic":
        return acquisition.LogExpectedImprovement(one, best)
    if family in ("improvement", "ball"):
        return acquisition.qLogNoisyExpectedImprovement(one, X[:3], prune_baseline=False)
    if family == "constrained":
        return LogConstrainedExpectedImprovement(two, best, 0, {1: (0.0, None)})
    if family == "optimism":
        total = acquisition.LinearMCObjective(torch.ones(2, dtype=torch.float64))
        return acquisition.qUpperConfidenceBound(two, 4.0, objective=total)
    if family == "batch":
        return acquisition.qLogExpectedImprovement(one, best)
    return qNoisyExpectedHypervolumeImprovement(two, [-3.0, -3.0], X)
