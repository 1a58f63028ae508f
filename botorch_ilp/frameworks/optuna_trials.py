"""What a study's trials say: its space, and each trial's point and outcomes."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from botorch_ilp.frameworks.optuna_columns import column, encode, is_discrete
from botorch_ilp.frameworks.optuna_ranges import widest_range
from botorch_ilp.problem.arrays import Floats

Space = dict[str, BaseDistribution]
Point = list[float]
# A trial's point is stored here at once, since its parameters appear only as they are suggested.
CLAIM = "botorch_ilp:claim"


def all_trials(study: Study) -> list[FrozenTrial]:
    """Under a `HyperbandPruner`, `study` shows only those of one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def other_trials(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
    return [other for other in all_trials(study) if other.number != trial.number]


def whole_space(study: Study) -> Space:
    """Every parameter that some trial has had, and that can take several values."""
    trials = all_trials(study)
    names = sorted({name for trial in trials for name in trial.distributions})
    hulls = {name: widest_range(trials, name) for name in names}
    return {name: own for name, own in hulls.items() if not own.single()}


def fixed_by_wrappers(sampler: BaseSampler) -> dict[str, Any]:
    if not isinstance(sampler, PartialFixedSampler):
        return {}
    return fixed_by_wrappers(sampler._base_sampler) | sampler._fixed_params


def given_columns(trial: FrozenTrial, space: Space) -> dict[int, float]:
    """The columns that a trial has suggested already, or was enqueued with."""
    params, given = trial.system_attrs.get("fixed_params", {}) | trial.params, {}
    for i, (name, distribution) in enumerate(space.items()):
        with suppress(KeyError, ValueError):  # It has none, or one from another distribution.
            given[i] = encode(distribution, params[name])
    return given


def repeat_rules(done: list[FrozenTrial], space: Space) -> list[dict[int, float]]:
    """A point that differs from a trial only in parameters that it did not use is a repeat."""
    discrete = {i for i, distribution in enumerate(space.values()) if is_discrete(distribution)}
    used = [given_columns(trial, space) for trial in done]
    return [rule for rule in used if 0 < len(rule) < len(space) and rule.keys() <= discrete]


def point_of(trial: FrozenTrial, space: Space) -> Point | None:
    """A parameter that a trial did not use has the value claimed for it, or else a middle one."""
    given, claim = given_columns(trial, space), trial.system_attrs.get(CLAIM, {})
    x = [given.get(i, claim.get(name)) for i, name in enumerate(space)]
    if None in x and (trial.state != TrialState.COMPLETE and not claim):
        return None
    pairs = zip(x, space.values(), strict=True)
    return [_middle(distribution) if value is None else value for value, distribution in pairs]


def _middle(distribution: Any) -> float:
    values = column(distribution)
    return float(values[len(values) // 2] if is_discrete(distribution) else values.mean())


def outcomes_of(trials: list[FrozenTrial], study: Study) -> Floats:
    """To be maximised. Pruned trials count as the worst, and failed ones as NaN."""
    signs = np.where([own == StudyDirection.MAXIMIZE for own in study.directions], 1.0, -1.0)
    Y = np.full((len(trials), len(signs)), math.nan)
    for y, trial in zip(Y, trials, strict=True):
        if trial.state == TrialState.COMPLETE:
            y[:] = signs * trial.values
        if trial.state == TrialState.PRUNED:
            y[:] = -math.inf
    for y, trial_values in zip(Y.T, _finite_values(trials, signs), strict=True):
        y[:] = y.clip(min(trial_values), max(trial_values))  # An infinite value is a result too.
    return Y


def _finite_values(trials: list[FrozenTrial], signs: Floats) -> list[list[float]]:
    done = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    values = [[sign * trial.values[i] for trial in done] for i, sign in enumerate(signs)]
    return [list(filter(math.isfinite, own)) or [0.0] for own in values]


def constraints_of(trials: list[FrozenTrial]) -> Floats:
    """A column for each name, which is NaN where a trial ended without a value for it.

    To Optuna a complete trial meets the constraints that it lacks, so it gets a value that does.
    """
    found: list[dict[str, float]] = [
        trial.constraints if trial.state.is_finished() else {} for trial in trials
    ]
    names = sorted({name for own in found for name in own})
    values = np.array([[own.get(name, math.nan) for own in found] for name in names], dtype=float)
    is_complete = np.array([trial.state == TrialState.COMPLETE for trial in trials])
    for own in values:
        finite = own[np.isfinite(own)]
        size = np.abs(finite).max(initial=0.0) or 1.0
        own[:] = own.clip(-size, size)  # An infinite value is a result too.
        met = finite[finite <= 0]
        own[is_complete & np.isnan(own)] = np.median(met) if len(met) else -finite.min(initial=size)
    return values.reshape(len(names), len(trials)).T
