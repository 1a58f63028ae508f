"""What a study's trials say: its space, and each trial's point and outcomes.

A *point* has one column for each parameter of the space, which holds its value encoded as a number.
A running trial's parameters appear only as its objective suggests them, so the sampler stores the
trial's whole point as soon as it is chosen. That stored point is the trial's *claim*.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from botorch_ilp.frameworks.optuna_columns import column_values, encode, is_discrete
from botorch_ilp.frameworks.optuna_ranges import widest_range
from botorch_ilp.problem.arrays import Bools, Floats

# Each parameter's distribution by its name, in the order of the columns.
Space = dict[str, BaseDistribution]
# The encoded value of each parameter of a `Space`.
Point = list[float]

# The system attribute of a trial that holds its claim, as a dict from names to encoded values.
CLAIM_KEY = "botorch_ilp:claim"


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """The `n` trials whose points are known, as arrays.

    Attributes:
        X: The `n x d` points.
        objectives: `n x m` values to be maximised, which are NaN in a failed or running trial.
        constraints: `n x c` values, which are at most zero where a constraint is met.
        is_finished: For each trial, whether it has ended in any way. The others are pending.
        complete_trials: The trials that ended with a value.
    """

    X: Floats
    objectives: Floats
    constraints: Floats
    is_finished: Bools
    complete_trials: list[FrozenTrial]


def history_of(trials: list[FrozenTrial], study: Study, space: Space) -> History:
    known_trials = []
    points = []
    for trial in trials:
        point = point_of(trial, space)
        if point is not None:
            known_trials.append(trial)
            points.append(point)
    return History(
        X=np.array(points).reshape(-1, len(space)),
        objectives=_objective_values(known_trials, study),
        constraints=_constraint_values(known_trials),
        is_finished=np.array([trial.state.is_finished() for trial in known_trials], dtype=bool),
        complete_trials=[trial for trial in known_trials if trial.state == TrialState.COMPLETE],
    )


def all_trials(study: Study) -> list[FrozenTrial]:
    """Read from the storage, since under a `HyperbandPruner` the study shows only one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def other_trials(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
    return [other for other in all_trials(study) if other.number != trial.number]


def whole_space(study: Study) -> Space:
    """Every parameter that some trial has had, and that can take several values."""
    trials = all_trials(study)
    names = sorted({name for trial in trials for name in trial.distributions})
    space = {name: widest_range(trials, name) for name in names}
    return {name: distribution for name, distribution in space.items() if not distribution.single()}


def params_fixed_by_wrappers(sampler: BaseSampler) -> dict[str, Any]:
    """The parameters that a `PartialFixedSampler` fixes, or several nested ones."""
    if not isinstance(sampler, PartialFixedSampler):
        return {}
    return params_fixed_by_wrappers(sampler._base_sampler) | sampler._fixed_params


def decided_columns(trial: FrozenTrial, space: Space) -> dict[int, float]:
    """The encoded value of each column that a trial has suggested already, or was enqueued with."""
    params = trial.system_attrs.get("fixed_params", {}) | trial.params
    decided = {}
    for i, (name, distribution) in enumerate(space.items()):
        # The trial may have no such value, or one that this distribution cannot encode.
        with suppress(KeyError, ValueError):
            decided[i] = encode(distribution, params[name])
    return decided


def repeat_rules(complete_trials: list[FrozenTrial], space: Space) -> list[dict[int, float]]:
    """`forbidden` rules against points that differ from a trial only in parameters it did not use.

    Such a point would repeat the trial. A rule can name discrete columns only.
    """
    discrete = {i for i, distribution in enumerate(space.values()) if is_discrete(distribution)}
    rules = []
    for trial in complete_trials:
        used = decided_columns(trial, space)
        if 0 < len(used) < len(space) and used.keys() <= discrete:
            rules.append(used)
    return rules


def point_of(trial: FrozenTrial, space: Space) -> Point | None:
    """The trial's point, or `None` if it is not complete and has neither a claim nor every value.

    A parameter that the trial did not use has the value in its claim, or else a middle one.
    """
    decided = decided_columns(trial, space)
    claim = trial.system_attrs.get(CLAIM_KEY, {})
    values = [decided.get(i, claim.get(name)) for i, name in enumerate(space)]
    if None in values and trial.state != TrialState.COMPLETE and not claim:
        return None
    return [
        _middle_value(distribution) if value is None else value
        for value, distribution in zip(values, space.values(), strict=True)
    ]


def _middle_value(distribution: Any) -> float:
    values = column_values(distribution)
    if is_discrete(distribution):
        return float(values[len(values) // 2])
    return float(values.mean())


def _objective_values(trials: list[FrozenTrial], study: Study) -> Floats:
    """`n x m` values to be maximised, which are NaN for a failed or running trial.

    An infinite value is a result too, so it becomes the best or the worst finite one. A pruned
    trial gets the worst.
    """
    is_maximised = [direction == StudyDirection.MAXIMIZE for direction in study.directions]
    signs = np.where(is_maximised, 1.0, -1.0)
    Y = np.full((len(trials), len(signs)), math.nan)
    for row, trial in enumerate(trials):
        if trial.state == TrialState.COMPLETE:
            Y[row] = signs * trial.values
        elif trial.state == TrialState.PRUNED:
            Y[row] = -math.inf
    for objective in Y.T:  # Each is a view, so this changes `Y`.
        finite = objective[np.isfinite(objective)].tolist() or [0.0]
        objective[:] = objective.clip(min(finite), max(finite))
    return Y


def _constraint_values(trials: list[FrozenTrial]) -> Floats:
    """`n x c` values, with a column for each constraint's name. At most zero means that it is met.

    To Optuna a complete trial meets the constraints that it lacks, so it gets a value that does.
    Any other trial has NaN where it has no value.
    """
    by_trial: list[dict[str, float]] = [
        trial.constraints if trial.state.is_finished() else {} for trial in trials
    ]
    names = sorted({name for constraints in by_trial for name in constraints})
    is_complete = np.array([trial.state == TrialState.COMPLETE for trial in trials])
    by_name = np.empty((len(names), len(trials)))
    for row, name in enumerate(names):
        values = np.array([constraints.get(name, math.nan) for constraints in by_trial], float)
        finite = values[np.isfinite(values)]
        magnitude = np.abs(finite).max(initial=0.0) or 1.0
        values = values.clip(-magnitude, magnitude)  # An infinite value is a result too.
        met = finite[finite <= 0]
        # If no trial has met it, the smallest violation stands in, with its sign flipped.
        typical_met_value = np.median(met) if len(met) else -finite.min(initial=magnitude)
        values[is_complete & np.isnan(values)] = typical_met_value
        by_name[row] = values
    return by_name.T
