"""The loop as an Optuna sampler. Needs the extra `optuna`."""

import copy
import math
import secrets
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch

from botorch_ilp.arguments.options import check_options
from botorch_ilp.arguments.values import whole_number
from botorch_ilp.errors import EmptySearchSpaceError
from botorch_ilp.frameworks.extras import needs_extra
from botorch_ilp.loop.ilpbo import ILPBO

with needs_extra("optuna"):
    from optuna.distributions import BaseDistribution, CategoricalDistribution
    from optuna.samplers import BaseSampler, PartialFixedSampler, RandomSampler
    from optuna.search_space import intersection_search_space
    from optuna.study import Study, StudyDirection
    from optuna.trial import FrozenTrial, TrialState

    from botorch_ilp.frameworks.optuna_columns import column, decode, encode, is_discrete

__all__ = ["ILPSampler"]

Space = dict[str, BaseDistribution]
Point = list[float]
# A trial's point is stored here at once, since its parameters appear only as they are suggested.
_CLAIM = "botorch_ilp:claim"
_MOST_CLAIMS = 20
_lock = threading.RLock()


class ILPSampler(BaseSampler):
    """Samples categories, integers and stepped floats jointly, by `ILPBO(acquisition="auto")`.

    It keeps no record of its own, so workers on many machines can share one storage.

    Args:
        seed: Fixes the starting points.
        n_startup_trials: The number of random trials.
        independent_sampler: Takes all other parameters, and studies of several objectives. The
            default is `RandomSampler`.
        warn_independent_sampling: Whether to warn, once, that it does.
        time_limit: Seconds for each trial's proof.
    """

    def __init__(
        self,
        seed: int | None = None,
        n_startup_trials: int = 5,
        *,
        independent_sampler: BaseSampler | None = None,
        warn_independent_sampling: bool = True,
        time_limit: float | None = 2.0,
    ) -> None:
        check_options("auto", time_limit, None)
        self._seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)
        self._n_startup_trials = whole_number("n_startup_trials", n_startup_trials, 0)
        self._independent = independent_sampler or RandomSampler(self._seed % 2**32)
        self._should_warn, self._time_limit = warn_independent_sampling, time_limit

    def reseed_rng(self) -> None:
        self._independent.reseed_rng()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._independent.before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._independent.after_trial(study, trial, state, values)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Space:
        if len(study.directions) > 1:
            return {}
        trials = _trials(study)
        space = intersection_search_space(trials)
        if not _has_results(study):
            space = max((other.distributions for other in trials), key=len, default={})
        return {name: d for name, d in sorted(space.items()) if is_discrete(d) and not d.single()}

    def sample_relative(self, study: Study, trial: FrozenTrial, search_space: Space) -> dict:
        """Claims a point and looks again, so that of two rivals at least one sees the other."""
        if not search_space:
            return {}
        # A `PartialFixedSampler` has taken its parameters out, but they are part of the point.
        wanted, fixed = list(search_space), _fixed_by_wrappers(study.sampler)
        if fixed:
            search_space = self.infer_relative_search_space(study, trial) | search_space
            trial = copy.copy(trial)
            trial.params = fixed | trial.params
        rivals: list[FrozenTrial] = []
        with _lock:
            for _ in range(_MOST_CLAIMS):
                # Rivals that both give way must not meet again.
                rank = sum(rival.number < trial.number for rival in rivals)
                x, is_new = self._propose(_others(study, trial), study, trial, search_space, rank)
                claim = dict(zip(search_space, x, strict=True))
                study._storage.set_trial_system_attr(trial._trial_id, _CLAIM, claim)
                rivals = [t for t in _others(study, trial) if _point(t, search_space) == x]
                if not (is_new and rivals):
                    break
        return {name: decode(search_space[name], claim[name]) for name in wanted}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: Any
    ) -> Any:
        reason = None
        if len(study.directions) > 1:
            reason = "the study has several objectives"
        elif not is_discrete(param_distribution):
            reason = "it is a float without a step"
        elif self._should_warn and _has_results(study):
            shared = intersection_search_space(_trials(study))
            is_shared = shared.get(param_name) == param_distribution
            reason = None if is_shared else "not every finished trial has it, with these values"
        with _lock:
            if reason and self._should_warn:
                self._should_warn = False
                warnings.warn(
                    f"ILPSampler leaves `{param_name}` to {self._independent}, since {reason}. "
                    "Others like it go there too, without a further warning.",
                    stacklevel=2,
                )
        return self._independent.sample_independent(study, trial, param_name, param_distribution)

    def _propose(
        self, others: list[FrozenTrial], study: Study, trial: FrozenTrial, space: Space, rank: int
    ) -> tuple[Point, bool]:
        """A point, and whether no other trial should have it."""
        known = [(t, x) for t in others if (x := _point(t, space)) is not None]
        done = [t for t, _ in known if t.state == TrialState.COMPLETE]
        given = _given(trial, space)
        drawn = [
            given.get(i, encode(d, self._independent.sample_independent(study, trial, name, d)))
            for i, (name, d) in enumerate(space.items())
        ]
        if len(done) < max(self._n_startup_trials, 1) and all(x != drawn for _, x in known):
            return drawn, True
        # Where other parameters vary too, the same point is a new trial, with a noisy outcome.
        is_partial = any(
            name not in space and not d.single()
            for t in done
            for name, d in t.distributions.items()
        )
        for allow_repeats in (True,) if is_partial else (False, True):
            optimizer = self._optimizer(known, study, space, given, allow_repeats)
            with suppress(EmptySearchSpaceError):
                for _ in range(rank):
                    optimizer.ask()
                return optimizer.ask()[0].tolist(), not allow_repeats
        return drawn, False

    def _optimizer(
        self,
        known: list[tuple[FrozenTrial, Point]],
        study: Study,
        space: Space,
        given: dict[int, float],
        allow_repeats: bool,
    ) -> ILPBO:
        kinds = [isinstance(d, CategoricalDistribution) for d in space.values()]
        columns = [
            np.union1d(column(d), [given[i]] if i in given else [])
            for i, d in enumerate(space.values())
        ]
        optimizer = ILPBO(
            len(space),
            acquisition="auto",
            seed=self._seed,
            n_initial=self._n_startup_trials,
            allow_repeats=allow_repeats,
            categorical_features=np.flatnonzero(kinds).tolist(),
            discrete_choices=[torch.from_numpy(values) for values in columns],
            fixed_features=given,
            time_limit=self._time_limit,
        )
        X = torch.tensor([x for _, x in known], dtype=torch.float64).reshape(-1, len(space))
        is_over = torch.tensor([t.state.is_finished() for t, _ in known], dtype=torch.bool)
        optimizer.load_state_dict(optimizer.state_dict() | {"X_pending": X[~is_over]})
        optimizer.tell(X[is_over], _outcomes([t for t, _ in known], study)[is_over])
        return optimizer


def _trials(study: Study) -> list[FrozenTrial]:
    """All of them. Under a `HyperbandPruner`, `study` shows those of one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def _has_results(study: Study) -> bool:
    return any(trial.state == TrialState.COMPLETE for trial in _trials(study))


def _others(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
    return [other for other in _trials(study) if other.number != trial.number]


def _fixed_by_wrappers(sampler: BaseSampler) -> dict[str, Any]:
    if not isinstance(sampler, PartialFixedSampler):
        return {}
    return _fixed_by_wrappers(sampler._base_sampler) | sampler._fixed_params


def _given(trial: FrozenTrial, space: Space) -> dict[int, float]:
    """The columns that a trial has suggested already, or was enqueued with."""
    params, given = trial.system_attrs.get("fixed_params", {}) | trial.params, {}
    for i, (name, distribution) in enumerate(space.items()):
        with suppress(KeyError, ValueError):  # It has none, or one from another distribution.
            given[i] = encode(distribution, params[name])
    return given


def _point(trial: FrozenTrial, space: Space) -> Point | None:
    given, claim = _given(trial, space), trial.system_attrs.get(_CLAIM, {})
    x = [given.get(i, claim.get(name)) for i, name in enumerate(space)]
    return None if None in x else x


def _outcomes(trials: list[FrozenTrial], study: Study) -> torch.Tensor:
    """To be maximised. Pruned and infeasible trials count as the worst, and failed ones as NaN."""
    sign = 1.0 if study.direction == StudyDirection.MAXIMIZE else -1.0
    values = [sign * t.value if t.state == TrialState.COMPLETE else math.nan for t in trials]
    finite = list(filter(math.isfinite, values)) or [0.0]
    worst = min(finite)
    values = np.clip(values, worst, max(finite)).tolist()  # An infinite value is a result too.
    for i, t in enumerate(trials):
        if t.state == TrialState.PRUNED or any(c > 0 for c in t.constraints.values()):
            values[i] = worst
    return torch.tensor(values, dtype=torch.float64)
