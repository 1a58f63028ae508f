"""Campaigns in which runs fail, or that begin with results from a context that is now excluded.

The score is log10 of the best point's rank among those that can be had, averaged over half of the
budget and all of it. On the box it is log10 of the regret. Lower is better.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import torch

from benchmarks.study.landscapes import BUDGET, LANDSCAPES, read_landscape
from botorch_ilp import ILPBO

RESULTS = Path("benchmarks/study/mishaps.csv")
BOX_BUDGET, BOX_COLUMNS, EARLIER_RESULTS = 50, 4, 20
# The columns of each reaction that hold its base and its temperature. Suzuki's has no temperature.
BASE = {"Arylation": 0, "Suzuki": 3}
TEMPERATURE = {"Arylation": 4}


@dataclass
class Campaign:
    """`score` takes the best value so far. `history` is told before the first step."""

    function: Callable[[np.ndarray], float]
    score: Callable[[float], float]
    settings: dict
    budget: int
    fails: Callable[[np.ndarray], bool] = lambda x: False
    history: list[np.ndarray] = field(default_factory=list)


def reaction(name: str, mishap: str, data: Path, seed: int) -> Campaign:
    """The seed picks the value that fails, or that the campaign is fixed to, in turn."""
    table, unordered = read_landscape(data / LANDSCAPES[name])
    rng = np.random.default_rng([seed, 1])
    column = (TEMPERATURE if mishap == "a temperature fails" else BASE)[name]
    value = seed % table.shape[column]
    settings = {
        "d": table.ndim,
        "discrete_choices": [range(size) for size in table.shape],
        "categorical_features": range(unordered),
    }
    in_reach, history = table, []

    def fails(x: np.ndarray) -> bool:
        if mishap == "10% fail at random":
            return rng.random() < 0.1
        return mishap.endswith("fails") and x[column] == value

    if mishap.endswith("fails"):
        in_reach = np.delete(table, value, axis=column)
    if mishap.startswith("one base"):
        in_reach = np.take(table, value, axis=column)
        settings["fixed_features"] = {column: value}
    if mishap == "one base, after another":
        earlier = np.argwhere(np.ones(table.shape))
        earlier = earlier[earlier[:, column] == (value + 1) % table.shape[column]]
        history = list(rng.permutation(earlier)[:EARLIER_RESULTS])
    return Campaign(
        function=lambda x: float(table[tuple(x.astype(int))]),
        score=lambda best: np.log10(1 + (in_reach > best).sum()),
        settings=settings,
        budget=BUDGET // 2 if mishap.startswith("one base") else BUDGET,
        fails=fails,
        history=history,
    )


def box(mishap: str, seed: int) -> Campaign:
    """A bowl with ripples, whose peak of height 0 lies 0.1 from where runs begin to fail."""
    rng = np.random.default_rng([seed, 2])
    peak = rng.uniform(0.3, 0.6, BOX_COLUMNS)

    def fails(x: np.ndarray) -> bool:
        if mishap == "10% fail at random":
            return rng.random() < 0.1
        return mishap == "a corner fails" and (x - peak)[:2].sum() > 0.1 * 2**0.5

    def function(x: np.ndarray) -> float:
        return -((x - peak) ** 2 + 0.02 * (1 - np.cos(12 * (x - peak)))).sum()

    settings = {"d": BOX_COLUMNS, "bounds": [[0.0] * BOX_COLUMNS, [1.0] * BOX_COLUMNS]}
    return Campaign(function, lambda best: np.log10(1e-6 - best), settings, BOX_BUDGET, fails)


CASES = [
    ("Arylation", "a temperature fails"),
    *itertools.product(
        ("Arylation", "Suzuki"),
        ("a base fails", "10% fail at random", "one base", "one base, after another"),
    ),
    ("a box", "a corner fails"),
    ("a box", "10% fail at random"),
]


def run_job(problem: str, mishap: str, data: Path, seed: int) -> dict:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    job = box(mishap, seed) if problem == "a box" else reaction(problem, mishap, data, seed)
    optimizer = ILPBO(acquisition="auto", solver="local_search", seed=seed, **job.settings)
    for x in job.history:
        optimizer.tell(x, [job.function(x)])
    values = []
    for _ in range(job.budget):
        x = optimizer.ask()[0].numpy()
        values.append(np.nan if job.fails(x) else job.function(x))
        optimizer.tell(x, values[-1:])
    half = job.budget // 2
    scores = [job.score(np.nanmax(values[:count])) for count in (half, job.budget)]
    failed = np.isnan(values[half:]).mean()
    return {
        "problem": problem,
        "mishap": mishap,
        "seed": seed,
        "score": np.mean(scores),
        "failed": failed,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("data"))
    parser.add_argument("--out", type=Path, default=RESULTS, help="is only printed if it exists")
    parser.add_argument("--only", default="", help="run the mishaps whose names contain this")
    parser.add_argument("--seeds", type=int, default=24)
    parser.add_argument("--first-seed", type=int, default=0, help="tune from 100 on")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    if not args.out.exists():
        rows = joblib.Parallel(args.jobs)(
            joblib.delayed(run_job)(problem, mishap, args.data, seed)
            for problem, mishap in CASES
            for seed in range(args.first_seed, args.first_seed + args.seeds)
            if args.only in mishap
        )
        pd.DataFrame(rows).to_csv(args.out, index=False, float_format="%.4g")
    cases = pd.read_csv(args.out).groupby(["problem", "mishap"], sort=False)
    print(cases.agg({"score": ["mean", "sem"], "failed": ["mean", "max"]}).round(2))


if __name__ == "__main__":
    main()
