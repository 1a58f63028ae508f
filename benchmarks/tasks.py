"""The black boxes that the benchmarks maximise: the paper's five and two measured landscapes."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from botorch.test_functions.synthetic import Labs

from botorch_ilp.test_functions import Ising, MaxCut, NumberPartitioning, Sphere

PROBLEMS = ("Sphere", "MaxCut", "NumberPartitioning", "Ising", "LABS")
SIZES = (20, 30, 40)
STARTS = 5

# File, input columns, outcome column, and the number of leading columns that have no order.
LANDSCAPES = {
    "Poelwijk": ("poelwijk2019.csv", [f"pos{i}" for i in range(1, 14)], "fitness", 0),
    "Arylation": (
        "direct_arylation.csv",
        ["Base_SMILES", "Ligand_SMILES", "Solvent_SMILES", "Concentration", "Temp_C"],
        "yield",
        3,
    ),
}


@dataclass(frozen=True)
class Task:
    """A function to maximise. Column ``i`` takes the integers below ``sizes[i]``."""

    function: Callable[[np.ndarray], float]
    sizes: list[int]
    starts: np.ndarray
    seed: int
    categorical: tuple[int, ...] = ()
    target: float = np.inf


def distinct_points(sizes: list[int], count: int, rng: np.random.Generator) -> np.ndarray:
    points: dict[tuple[int, ...], None] = {}
    while len(points) < count:
        points[tuple(rng.integers(sizes))] = None
    return np.array(list(points))


def paper_task(problem: str, d: int, seed: int, instance: int = 0) -> Task:
    """One of the paper's problems, its bits flipped at random so that zeros mean nothing."""
    if problem == "LABS":
        function = Labs(dim=d)
    elif problem == "Sphere":
        function = Sphere(dim=d, negate=True)
    else:
        kind = {"MaxCut": MaxCut, "NumberPartitioning": NumberPartitioning, "Ising": Ising}[problem]
        function = kind(dim=d, negate=True, seed=instance)
    rng = np.random.default_rng([seed, d, PROBLEMS.index(problem)])
    flip = rng.integers(2, size=d)
    return Task(
        function=lambda x: function(torch.tensor(np.abs(x - flip), dtype=torch.double)).item(),
        sizes=[2] * d,
        starts=distinct_points([2] * d, STARTS, rng),
        seed=seed,
    )


def landscape_task(name: str, folder: Path, seed: int) -> Task:
    """A fully measured landscape, unordered levels relabelled. The target is its top 1%."""
    file, inputs, outcome, unordered = LANDSCAPES[name]
    with (folder / file).open(encoding="utf-8-sig") as handle:
        rows = list(csv.DictReader(handle))
    rng = np.random.default_rng([seed, len(inputs)])
    codes, sizes = [], []
    for index, column in enumerate(inputs):
        cells = [row[column] if index < unordered else float(row[column]) for row in rows]
        levels, code = np.unique(cells, return_inverse=True)
        shuffled = index < unordered or len(levels) == 2
        codes.append(rng.permutation(len(levels))[code] if shuffled else code)
        sizes.append(len(levels))
    table = np.full(sizes, np.nan)
    table[tuple(codes)] = [float(row[outcome]) for row in rows]
    return Task(
        function=lambda x: float(table[tuple(x.astype(int))]),
        sizes=sizes,
        starts=distinct_points(sizes, STARTS, rng),
        seed=seed,
        categorical=tuple(range(unordered)),
        target=float(np.quantile(table, 0.99)),
    )
