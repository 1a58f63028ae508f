"""Estimate the size of a tree without searching it."""

import numpy as np

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.settings import Settings

_WIDTH = 24
_HOPELESS = 1e14


def forecast_nodes(scout: Worker, nodes: Floats, settings: Settings) -> float:
    """Knuth's estimate, from a random sample of each depth that stands for the rest of it."""
    rng, weight, total = np.random.default_rng(0), 1.0, 0.0
    while len(nodes) and total < _HOPELESS and settings.seconds_left:
        total += weight * len(nodes)
        sample = nodes[rng.permutation(len(nodes))[:_WIDTH]]
        weight *= len(nodes) / len(sample)
        children = []
        for node in sample:
            scout.take(node[None])
            scout.search(1)
            children.append(scout.open_nodes.copy())
        nodes = np.vstack(children)
    return total
