"""Optuna studies with learnt constraints, beside `GPSampler`. The figure is our feasible trials.

The lead is in the best feasible loss, or in the hypervolume as a share of the larger one.
"""

from collections.abc import Iterator
from functools import partial

import optuna
import torch
from botorch.utils.multi_objective.box_decompositions import DominatedPartitioning

from benchmarks.speed.frameworks import TRIALS
from benchmarks.speed.measure import Jobs, Row, timed
from benchmarks.speed.tuning import CONSTRAINED
from botorch_ilp.optuna import ILPSampler

REFERENCE = (2.0, 4.2)


def hypervolume(losses: list) -> float:
    Y = -torch.tensor(losses).view(-1, 2)
    return DominatedPartitioning(-torch.tensor(REFERENCE), Y).compute_hypervolume().item()


def measure(name: str, seed: int) -> Iterator[Row]:
    directions, runs = ["minimize"] * (2 if "front" in name else 1), []
    for sampler in ILPSampler, optuna.samplers.GPSampler:
        study = optuna.create_study(directions=directions, sampler=sampler(seed=seed))
        seconds = timed(study.optimize, CONSTRAINED[name], TRIALS)[1]
        feasible = [t.values for t in study.trials if max(t.constraints.values()) <= 0]
        worst = max(trial.values[0] for trial in study.trials)
        merit = hypervolume(feasible) if "front" in name else -min(feasible, default=[worst])[0]
        runs.append((seconds, merit, len(feasible)))
    (seconds, ours, count), (peer_seconds, theirs, _) = runs
    unit = max(ours, theirs) if "front" in name else 1.0
    yield Row(name, seconds, peer_seconds, (ours - theirs) / unit, figure=count)


def jobs(seed: int) -> Jobs:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for name in CONSTRAINED:
        yield name, partial(measure, name, seed)
