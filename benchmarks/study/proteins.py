"""Made-up landscapes of four to eight sites with 20 letters, most of whose variants are dead.

A variant's stability adds up effects of single letters, of pairs, and of its own. Its outcome rises
with that above a threshold, and is faint noise below. Each seed has another landscape.
"""

import itertools
from functools import lru_cache

import numpy as np

from benchmarks.study.landscapes import BUDGET
from benchmarks.tasks import Task, shuffled_task

PROTEINS = {f"Sites{sites}": sites for sites in (4, 6, 8)}
_LETTERS, _NOISE = 20, 0.01


def stabilities(sites: int, rng: np.random.Generator) -> np.ndarray:
    """Of every variant of up to four sites."""
    letters = np.indices([_LETTERS] * sites, sparse=True)
    strengths, coupling = rng.lognormal(0, 0.4, sites), rng.uniform(0.2, 0.5)
    table = 0.3 * rng.normal(size=[_LETTERS] * sites)
    for strength, own in zip(strengths, letters, strict=True):
        table += strength * rng.gumbel(size=_LETTERS)[own] / 1.3
    for first, second in itertools.combinations(letters, 2):
        table += coupling * rng.normal(size=(_LETTERS, _LETTERS))[first, second]
    return table


class Protein:
    """Only the first four sites interact, and the others, so that ranks can be counted."""

    def __init__(self, sites: int, seed: int) -> None:
        rng = np.random.default_rng([seed, sites, _LETTERS])
        self.first, self.others = stabilities(4, rng), stabilities(sites - 4, rng)
        self.sorted = np.sort(self.first, axis=None)
        drawn = rng.choice(self.sorted, 10**4) + rng.choice(np.ravel(self.others), 10**4)
        self.threshold = np.quantile(drawn, rng.uniform(0.8, 0.97))

    def outcome(self, x: np.ndarray) -> float:
        above = self.first[tuple(x[:4])] + self.others[tuple(x[4:])] - self.threshold
        return float(above**2 if above > 0 else -_NOISE * np.random.default_rng(x).random())

    def rank(self, outcome: float) -> int:
        """1 for the best variant. The dead ones share a rank."""
        stability = self.threshold + np.sqrt(max(outcome, 0.0)) + 1e-9
        below = np.searchsorted(self.sorted, stability - np.ravel(self.others))
        return 1 + int((len(self.sorted) - below).sum())


@lru_cache(1)
def protein(name: str, seed: int) -> Protein:
    return Protein(PROTEINS[name], seed)


def protein_task(name: str, seed: int) -> Task:
    own, sites = protein(name, seed), PROTEINS[name]
    best = (own.first.max() + own.others.max() - own.threshold) ** 2
    return shuffled_task(own.outcome, [_LETTERS] * sites, range(sites), seed, BUDGET, best)
