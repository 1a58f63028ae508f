"""The study's results: one line of a CSV file for each run."""

import csv
from pathlib import Path
from typing import NamedTuple

RUNS = Path("benchmarks/study/runs.csv")


class Run(NamedTuple):
    """`records` maps a count of evaluations to a new best value, or on a landscape to its rank."""

    method: str
    problem: str
    seed: int
    evaluations: int
    seconds: float
    proved: float  # the share of the steps
    records: dict[int, float]

    def best_after(self, evaluations: int) -> float:
        """A run may reach its target among the starting points, which count as one step."""
        last = max(evaluations, min(self.records))
        return self.records[max(count for count in self.records if count <= last)]


def read_runs(path: Path = RUNS) -> list[Run]:
    if not path.exists():
        return []
    with path.open() as handle:
        _, *rows = csv.reader(handle)
    return [
        Run(method, problem, int(seed), int(count), float(seconds), float(proved), _records(text))
        for method, problem, seed, count, seconds, proved, text in rows
    ]


def _records(text: str) -> dict[int, float]:
    return {int(count): float(value) for count, value in (pair.split(":") for pair in text.split())}


def append_run(path: Path, run: Run) -> None:
    header = "" if path.exists() else ",".join(Run._fields) + "\n"
    records = " ".join(f"{count}:{value:.6g}" for count, value in run.records.items())
    cells = [*map(str, run[:4]), f"{run.seconds:.3g}", f"{run.proved:.3g}", records]
    with path.open("a") as handle:
        handle.write(header + ",".join(cells) + "\n")
