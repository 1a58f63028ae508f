"""Run the jobs that the results lack. Delete a part's file to measure it anew."""

import argparse
import csv
import importlib
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path

import torch

from benchmarks.speed.measure import SEED, Row
from benchmarks.speed.report import print_table, read_results, results_path
from botorch_ilp.precompile import compile_and_report

# Each with its number of seeds. The shortest come last, so that the processes end together.
PARTS = {
    "steps": 3,
    "campaigns": 3,
    "late": 1,
    "mixed": 3,
    "fits": 2,
    "hypervolumes": 2,
    "frameworks": 4,
    "devices": 1,
    "patched_loops": 8,
    "constraints": 4,
    "boxes": 2,
    "points": 2,
    "libraries": 1,
    "mixed_calls": 1,
    "mixtures": 1,
    "whole_batches": 1,
    "single_picks": 1,
    "unread": 1,
    "batches": 1,
    "drop_in": 2,
    "solvers": 1,
    "asks": 3,
}


def run_part(part: str, seed: int, path: Path, only: str) -> None:
    done = set(read_results(path).query("seed == @seed")["job"]) if path.exists() else set()
    for name, job in importlib.import_module(f"benchmarks.speed.{part}").jobs(seed):
        if name in done or only not in name:
            continue
        torch.manual_seed(seed)
        rows = [{"seed": seed, "job": name} | asdict(row) for row in job()]
        with path.open("a", newline="") as file:
            writer = csv.DictWriter(file, ["seed", "job", *(field.name for field in fields(Row))])
            if not file.tell():
                writer.writeheader()
            for row in rows:
                writer.writerow({k: f"{v:.6g}" if type(v) is float else v for k, v in row.items()})


def measure_part(part: str, first_seed: int, only: str) -> Path:
    """In a process of its own. Returns the file of its results."""
    compile_and_report()
    warnings.simplefilter("ignore")
    path = results_path(part, first_seed)
    path.parent.mkdir(parents=True, exist_ok=True)
    for seed in range(first_seed, first_seed + PARTS[part]):
        run_part(part, seed, path, only)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--only", default="", help="run the jobs whose names contain this")
    parser.add_argument("--seed", type=int, default=SEED, help="the first of each part's seeds")
    parser.add_argument("--workers", type=int, default=1, help="parts that run at the same time")
    args = parser.parse_args()
    measure = partial(measure_part, first_seed=args.seed, only=args.only)
    with ProcessPoolExecutor(args.workers, max_tasks_per_child=1) as pool:
        for path in pool.map(measure, args.parts):
            print_table(path)


if __name__ == "__main__":
    main()
