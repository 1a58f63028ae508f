"""Four problems that papers on combinatorial Bayesian optimisation report, all maximised here."""

from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from botorch.test_functions.synthetic import Labs

from benchmarks.tasks import Task, shuffled_task

BUDGET = 200
FIELD = ("PestControl", "Contamination", "LABS50", "MaxSAT60")
_STAGES, _LIMIT = 25, 0.1
# For each pesticide: its first resistance, the growth of that, its price and its discount.
_PESTICIDES = np.array(
    [[2, 1, 1.0, 0.2], [3, 2.5, 0.8, 0.3], [3, 2, 0.7, 0.3], [5, 0.5, 0.5, 0.0]]
) / [7, 7, 1, 1]


@cache
def _shares(b: float, seed: int, *stages: int) -> np.ndarray:
    return np.random.RandomState(seed).beta(1, b, size=(*stages, 100))


def pest_control(x: np.ndarray) -> float:
    """Oh et al. (2019)."""
    resistance, growth, price, discount = _PESTICIDES.T.copy()
    infested, cost = _shares(30, 0), 0.0
    for choice in x:
        cost += (infested > _LIMIT).mean()
        if choice == 0:
            infested = infested + _shares(17 / 3, 0) * (1 - infested)
            continue
        k = choice - 1
        infested = infested * (1 - _shares(resistance[k], 0))
        resistance[k] += growth[k] / _STAGES
        cost += price[k] * (1 - discount[k] * (x == choice).mean())
    return -cost


def contamination(x: np.ndarray) -> float:
    """Baptista and Poloczek (2018)."""
    spoilt, cost = _shares(30, 42), 1.01 * x.sum()
    for is_treated, spread, cure in zip(
        x, _shares(17 / 3, 42, _STAGES), _shares(3 / 7, 42, _STAGES), strict=True
    ):
        spoilt = spoilt * (1 - cure) if is_treated else spoilt + spread * (1 - spoilt)
        cost -= (spoilt < _LIMIT).mean() - 0.95
    return -cost


@cache
def _clauses(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Standardised weights, and each variable's sign in each clause."""
    lines = [line.split() for line in path.read_text().splitlines() if line[0] not in "cp"]
    weights, signs = np.array([float(line[0]) for line in lines]), np.zeros((len(lines), 60))
    for row, line in zip(signs, lines, strict=True):
        literals = np.array(line[1:-1], dtype=int)
        row[np.abs(literals) - 1] = np.sign(literals)
    return (weights - weights.mean()) / weights.std(), signs


def satisfied_weight(path: Path, x: np.ndarray) -> float:
    weights, signs = _clauses(path)
    return float(weights @ (signs * (2 * x - 1) > 0).any(axis=1))


def field_task(name: str, folder: Path, seed: int) -> Task:
    maxsat = partial(satisfied_weight, folder / "frb-frb10-6-4.wcnf")
    function, sizes = {
        "PestControl": (pest_control, [5] * _STAGES),
        "Contamination": (contamination, [2] * _STAGES),
        "LABS50": (lambda x: Labs(dim=50)(torch.tensor(x, dtype=torch.double)).item(), [2] * 50),
        "MaxSAT60": (maxsat, [2] * 60),
    }[name]
    target = maxsat(np.zeros(60)) if name == "MaxSAT60" else np.inf
    return shuffled_task(function, sizes, range(len(sizes)), seed, BUDGET, target)
