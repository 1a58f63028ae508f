"""Run the study: independent jobs, each saved as it ends, so that a second call resumes."""

import argparse
import contextlib
import json
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
import torch
from threadpoolctl import threadpool_limits

from benchmarks.study.baselines import BASELINES
from benchmarks.study.ours import OURS
from benchmarks.tasks import LANDSCAPES, PROBLEMS, SIZES, STARTS, landscape_task, paper_task

METHODS = OURS | BASELINES
STEPS = 50
LANDSCAPE_BUDGET = 100


class Job(NamedTuple):
    method: str
    problem: str
    d: int
    seed: int

    def path(self, folder: Path) -> Path:
        return folder / ("_".join(map(str, self)) + ".json")


class RunFinished(Exception):
    """The budget is spent or the target is reached."""


def run_job(job: Job, data: Path | None) -> tuple[Job, dict]:
    if job.problem in LANDSCAPES:
        task, budget = landscape_task(job.problem, data, job.seed), LANDSCAPE_BUDGET
    else:
        task, budget = paper_task(job.problem, job.d, job.seed), STARTS + STEPS
    values: list[float] = []

    def evaluate(x: np.ndarray) -> float:
        values.append(task.function(x))
        if len(values) == budget or values[-1] >= task.target:
            raise RunFinished
        return values[-1]

    torch.set_num_threads(1)
    start = time.process_time()
    with threadpool_limits(1), warnings.catch_warnings(), contextlib.suppress(RunFinished):
        warnings.simplefilter("ignore")
        METHODS[job.method](task, evaluate)
    seconds = time.process_time() - start
    return job, {"values": values, "seconds": seconds, "reached": values[-1] >= task.target}


def backend(scheduler: str | None) -> contextlib.AbstractContextManager:
    if scheduler is None:
        return contextlib.nullcontext()
    from dask.distributed import Client

    Client(threads_per_worker=1) if scheduler == "local" else Client(scheduler)
    return joblib.parallel_config(backend="dask")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, required=True)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--data", type=Path, help="run the two landscapes in this folder instead")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results/study"))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--dask", help="a Dask scheduler's address, or 'local'")
    args = parser.parse_args()

    if args.data:
        cases = [(name, len(inputs)) for name, (_, inputs, *_) in LANDSCAPES.items()]
    else:
        cases = [(problem, d) for problem in args.problems for d in args.sizes]
    jobs = [Job(m, *case, s) for s in range(args.seeds) for m in args.methods for case in cases]
    args.out.mkdir(parents=True, exist_ok=True)
    with backend(args.dask):
        runs = joblib.Parallel(args.jobs, return_as="generator_unordered", batch_size=1)(
            joblib.delayed(run_job)(job, args.data)
            for job in jobs
            if not job.path(args.out).exists()
        )
        for job, run in runs:
            # Renamed into place, so that an interrupted write is never taken for a result.
            partial = job.path(args.out).with_suffix(".partial")
            partial.write_text(json.dumps(job._asdict() | run))
            partial.replace(job.path(args.out))
            print(*job, f"best {max(run['values']):.4g} in {run['seconds']:.1f} s", flush=True)


if __name__ == "__main__":
    main()
