"""The black boxes that the benchmarks maximise, and the paper's five among them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from botorch.test_functions.synthetic import Labs

from botorch_ilp.test_functions import Ising, MaxCut, NumberPartitioning, Sphere

PROBLEMS = ("Sphere", "MaxCut", "NumberPartitioning", "Ising", "LABS")
SIZES = (20, 30, 40)
STARTS = 5


@dataclass(frozen=True)
class Task:
    """A function to maximise. Column ``i`` takes the integers below ``sizes[i]``."""

    function: Callable[[np.ndarray], float]
    sizes: list[int]
    starts: np.ndarray
    seed: int
    categorical: tuple[int, ...] = ()
    budget: int = STARTS + 50
    target: float = np.inf  # No point is better, so a run may stop there.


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


def shuffled_task(
    function: Callable[[np.ndarray], float],
    sizes: list[int],
    unordered: range,
    seed: int,
    budget: int,
    target: float = np.inf,
) -> Task:
    """The seed relabels the values of the unordered columns, so that no label is favoured."""
    rng = np.random.default_rng([seed, *sizes])
    labels = [rng.permutation(n) if i in unordered else np.arange(n) for i, n in enumerate(sizes)]
    return Task(
        function=lambda x: function(
            np.array([row[int(v)] for row, v in zip(labels, x, strict=True)])
        ),
        sizes=sizes,
        starts=distinct_points(sizes, STARTS, rng),
        seed=seed,
        categorical=tuple(i for i in unordered if sizes[i] > 2),
        budget=budget,
        target=target,
    )
