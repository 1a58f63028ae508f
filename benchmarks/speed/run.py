"""Run the jobs that the results lack. Delete a part's file to measure it anew."""

import argparse
import csv
import importlib
import warnings
from dataclasses import asdict, fields
from pathlib import Path

import torch

from benchmarks.speed.measure import SEED, Row
from benchmarks.speed.report import print_table, read_results, results_path
from botorch_ilp.precompile import compile_and_report

# Each with its number of seeds.
PARTS = {
    "campaigns": 5,
    "fits": 3,
    "steps": 3,
    "asks": 3,
    "patched_loops": 20,
    "boxes": 3,
    "points": 3,
    "mixed": 3,
    "hypervolumes": 2,
    "drop_in": 3,
    "unread": 3,
    "mixed_calls": 1,
    "whole_batches": 1,
    "mixtures": 1,
    "single_picks": 1,
    "batches": 1,
    "libraries": 1,
    "solvers": 1,
    "devices": 1,
    "frameworks": 10,
    "constraints": 10,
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--only", default="", help="run the jobs whose names contain this")
    parser.add_argument("--seed", type=int, default=SEED, help="the first of each part's seeds")
    args = parser.parse_args()
    compile_and_report()
    warnings.simplefilter("ignore")
    for part in args.parts:
        (path := results_path(part, args.seed)).parent.mkdir(parents=True, exist_ok=True)
        for seed in range(args.seed, args.seed + PARTS[part]):
            run_part(part, seed, path, args.only)
        print_table(path)


if __name__ == "__main__":
    main()
