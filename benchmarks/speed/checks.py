"""Single measurements, each beside its peer: HiGHS, choices, threads, memory and start-up."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import highspy
import torch
from botorch.optim import optimize_acqf_discrete

from benchmarks.speed.families import load_family, random_case
from benchmarks.speed.run import SEED, timed
from botorch_ilp import encode_acqf_ilp, optimize_acqf_ilp, solve_acqf_ilp

PLAIN_LIMIT = 60.0


def in_new_process(code: str, **environment: str) -> str:
    command = [sys.executable, "-W", "ignore", "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


def load_search() -> None:
    """So that no timed call has to compile it."""
    solve_acqf_ilp(random_case("Ising", 10, 9, SEED).fitted().acquisition("mean"))


def solve_plain(case) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plain.mps"
        encode_acqf_ilp(case.acquisition("mean"), margin=case.margin).write(path)
        solver = highspy.Highs()
        for option in ("output_flag", False), ("time_limit", PLAIN_LIMIT), ("mip_rel_gap", 0.0):
            solver.setOptionValue(*option)
        solver.readModel(str(path))
        solver.run()


def plain_program() -> None:
    """One model of each problem at K = 54, the sizes taken in turn."""
    cases = [case for case in load_family("loop", SEED) if len(case.X) == 54]
    ratios = {"bnb": [], "highs": []}
    for case in (cases[3 * i + i % 3] for i in range(5)):
        line = f"plain {(plain := timed(lambda case=case: solve_plain(case))[1]):.1f} s"
        for solver, found in ratios.items():
            solve_acqf_ilp(cases[0].acquisition("mean"), solver=solver, time_limit=0.1)
            result = solve_acqf_ilp(case.acquisition("mean"), margin=case.margin, solver=solver)
            found.append(plain / result.seconds)
            line += f", {solver} {result.seconds:.3f} s (proved: {result.certified})"
        print(f"{case.problem}, D = {case.X.shape[1]}: {line}", flush=True)
    print({solver: round(statistics.median(found)) for solver, found in ratios.items()})


def many_choices() -> None:
    case = next(c for c in load_family("loop-ard", SEED) if c.X.shape == (54, 20))
    choices = (torch.arange(2**20)[:, None] >> torch.arange(20) & 1).double()
    for name in "mean", "log_ei":
        ours, theirs = (
            timed(
                lambda optimizer=optimizer, name=name: optimizer(case.acquisition(name), 1, choices)
            )
            for optimizer in (optimize_acqf_ilp, optimize_acqf_discrete)
        )
        is_same = torch.allclose(ours[0][1], theirs[0][1])
        print(f"2^20 choices, {name}: {ours[1]:.2f} s against {theirs[1]:.1f} s, same: {is_same}")


def constraints() -> None:
    five = [(torch.arange(50), torch.ones(50), 5)]
    one_hot = [(torch.arange(i, 50, 5), torch.ones(10), 1) for i in range(5)]
    for label, rows in ("no constraint", None), ("5 of 50", five), ("5 one-hot groups", one_hot):
        results = [
            solve_acqf_ilp(case.acquisition("mean"), margin=1, equality_constraints=rows)
            for case in load_family("five-of-fifty", SEED)
        ]
        median = statistics.median(result.seconds for result in results)
        print(f"{label}: median {1000 * median:.1f} ms, {sum(r.certified for r in results)} proved")


def threads() -> None:
    """On the first three long-loop models that take one thread from 1 to 12 seconds."""
    load_search()
    found = 0
    for case in load_family("long-loop", SEED):
        function, arguments = case.acquisition("mean"), case.arguments("mean")
        one = solve_acqf_ilp(function, time_limit=12, options={"threads": 1}, **arguments)
        if one.certified and one.seconds > 1:
            two = solve_acqf_ilp(function, options={"threads": 2}, **arguments)
            print(
                f"{case.problem} {tuple(case.X.shape)}: {one.seconds:.2f} s on one thread, at "
                f"{one.nodes / one.seconds:.0f} nodes/s; {one.seconds / two.seconds:.2f}x on two"
            )
            if (found := found + 1) == 3:
                break


def peak_megabytes() -> int:
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) // 1024


def _limited_search(d: int, count: int, lengthscale: float, limits: tuple) -> None:
    load_search()
    case = random_case("Ising", d, count, SEED).fitted(lengthscale)
    for name, limit in limits:
        result = solve_acqf_ilp(case.acquisition(name), margin=1, time_limit=limit)
        print(
            f"D = {d}, K = {count}, {name}, limit {limit} s: {result.seconds:.2f} s, "
            f"{result.nodes} nodes, peak {peak_megabytes()} MB, value {result.values.item():.5g}, "
            f"bound {result.upper_bounds.item():.5g}"
        )


def memory() -> None:
    for arguments in (
        (60, 150, 2.5, (("mean", 1), ("mean", 8))),
        (400, 500, 20.0, (("mean", 2), ("ucb", 2), ("log_ei", 2))),
    ):
        code = f"from benchmarks.speed.checks import _limited_search as run; run(*{arguments})"
        print(in_new_process(code), flush=True)


_NEEDED = """
import sys, botorch_ilp
print(", ".join(name for name in sys.modules if name.startswith("botorch.")))
"""
_IMPORTS = """
from time import perf_counter as now
start = now()
import {needed}
middle = now()
import botorch_ilp
print(f"import: {{now() - middle:.3f}} s on top of BoTorch's {{middle - start:.2f}} s")
"""
_FIRST_CALL = """
import torch, botorch, botorch_ilp
X = torch.eye(4).double()
model = botorch.models.SingleTaskGP(X, X[:, :1])
function = botorch.acquisition.{call}
function(X[:1])
print(f"{{botorch_ilp.solve_acqf_ilp(function).seconds:.2f}} s")
"""


def start_up() -> None:
    needed = in_new_process(_NEEDED, PYTHONDONTWRITEBYTECODE="")
    print(in_new_process(_IMPORTS.format(needed=needed)))
    for call in "PosteriorMean(model)", "qLogNoisyExpectedImprovement(model, X)":
        with tempfile.TemporaryDirectory() as cache:
            for label in "compiling", "from the cache":
                seconds = in_new_process(_FIRST_CALL.format(call=call), NUMBA_CACHE_DIR=cache)
                print(f"first call on {call}, {label}: {seconds}")


CHECKS = {
    check.__name__: check
    for check in (plain_program, many_choices, constraints, threads, memory, start_up)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CHECKS, default=list(CHECKS))
    warnings.simplefilter("ignore")
    for name in parser.parse_args().only:
        CHECKS[name]()


if __name__ == "__main__":
    main()
