"""Run the study: independent jobs, each saved as it ends, so that a second call resumes."""

import argparse
import contextlib
import itertools
import time
import warnings
from pathlib import Path

import joblib
import numpy as np
import torch
from threadpoolctl import threadpool_limits

from benchmarks.study.baselines import BASELINES
from benchmarks.study.field import FIELD, field_task
from benchmarks.study.landscapes import LANDSCAPES, landscape_task, rank
from benchmarks.study.ours import OURS
from benchmarks.study.proteins import PROTEINS, protein, protein_task
from benchmarks.study.records import RUNS, Run, append_run, read_runs
from benchmarks.tasks import PROBLEMS, SIZES, STARTS, Task, paper_task

METHODS = OURS | BASELINES
SUITES = {
    "paper": [f"{problem}-{d}" for problem in PROBLEMS for d in SIZES],
    "landscapes": list(LANDSCAPES),
    "proteins": list(PROTEINS),
    "field": list(FIELD),
}


class RunFinished(Exception):
    """The budget is spent or the target is reached."""


def make_task(problem: str, seed: int, data: Path) -> Task:
    if problem in SUITES["paper"]:
        name, d = problem.split("-")
        return paper_task(name, int(d), seed)
    if problem in PROTEINS:
        return protein_task(problem, seed)
    return (landscape_task if problem in LANDSCAPES else field_task)(problem, data, seed)


def run_job(method: str, problem: str, seed: int, data: Path) -> Run:
    task, values, proofs = make_task(problem, seed, data), [], []

    def evaluate(x: np.ndarray, is_proved: bool = False) -> float:
        values.append(task.function(x))
        proofs.append(is_proved)
        if len(values) == task.budget or values[-1] >= task.target:
            raise RunFinished
        return values[-1]

    torch.set_num_threads(1)
    start = time.process_time()
    with threadpool_limits(1), warnings.catch_warnings(), contextlib.suppress(RunFinished):
        warnings.simplefilter("ignore")
        METHODS[method](task, evaluate)
    seconds = time.process_time() - start
    bests, firsts = np.unique(np.maximum.accumulate(values), return_index=True)
    if problem in LANDSCAPES:
        bests = [rank(problem, data, best) for best in bests]
    if problem in PROTEINS:
        bests = [protein(problem, seed).rank(best) for best in bests]
    records = dict(zip(np.maximum(firsts + 1, STARTS).tolist(), bests, strict=True))
    proved = float(np.mean(proofs[STARTS:] or [1.0]))
    return Run(method, problem, seed, len(values), seconds, proved, records)


def backend(scheduler: str | None) -> contextlib.AbstractContextManager:
    if scheduler is None:
        return contextlib.nullcontext()
    from dask.distributed import Client

    Client(threads_per_worker=1) if scheduler == "local" else Client(scheduler)
    return joblib.parallel_config(backend="dask")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, required=True)
    parser.add_argument("--problems", nargs="+", required=True, help=f"names, or {list(SUITES)}")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0, help="tune from 100 on")
    parser.add_argument("--data", type=Path, default=Path("data"))
    parser.add_argument("--out", type=Path, default=RUNS)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--dask", help="a Dask scheduler's address, or 'local'")
    args = parser.parse_args()

    problems = [problem for name in args.problems for problem in SUITES.get(name, [name])]
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    done = {run[:3] for run in read_runs(args.out)}
    with backend(args.dask):
        runs = joblib.Parallel(args.jobs, return_as="generator_unordered", batch_size=1)(
            joblib.delayed(run_job)(method, problem, seed, args.data)
            for seed, method, problem in itertools.product(seeds, args.methods, problems)
            if (method, problem, seed) not in done
        )
        for run in runs:
            append_run(args.out, run)
            print(
                *run[:3],
                f"{run.best_after(run.evaluations):.4g} in {run.seconds:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
