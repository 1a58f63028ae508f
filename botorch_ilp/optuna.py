"""`ILPBO` as an Optuna sampler. Needs the extra `optuna`.

A *point* has one column for each parameter, which holds its value encoded as a number. Optuna asks
for a trial's parameters one at a time, so the sampler stores the whole point on the trial as soon
as it is chosen. That is the trial's *claim*, from which other workers know that the point is taken.
"""

import copy
import secrets
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import torch

from botorch_ilp.arguments.call import Forbidden
from botorch_ilp.arguments.options import check_options
from botorch_ilp.arguments.values import whole_number
from botorch_ilp.errors import EmptySearchSpaceError, InvalidArgumentError
from botorch_ilp.frameworks.extras import needs_extra
from botorch_ilp.locks import ForkSafeLock
from botorch_ilp.loop.campaign import Campaign
from botorch_ilp.loop.ilpbo import ILPBO
from botorch_ilp.loop.plan import Plan
from botorch_ilp.loop.proposals import Solving
from botorch_ilp.loop.record import Record

with needs_extra("optuna"):
    from optuna.distributions import CategoricalDistribution
    from optuna.samplers import BaseSampler, RandomSampler, _base
    from optuna.study import Study
    from optuna.trial import FrozenTrial, TrialState

    from botorch_ilp.frameworks import optuna_trials
    from botorch_ilp.frameworks.optuna_columns import column_values, decode, encode, is_discrete
    from botorch_ilp.frameworks.optuna_ranges import out_of_range_rules
    from botorch_ilp.frameworks.optuna_trials import CLAIM_KEY, History, Point, Space, point_of

__all__ = ["ILPSampler"]

# A trial whose point another worker has claimed too tries again, up to this many times in all.
_MAX_CLAIM_ATTEMPTS = 20
# The default time limit for each trial, in seconds, under a solver that attempts a proof.
_SECONDS_FOR_A_PROOF = 0.03
# The hypervolume of more objectives than this is too costly, so such a study is not modelled.
_MAX_OBJECTIVES = 4
# `RandomSampler` takes only seeds below this.
_NUM_RANDOM_SAMPLER_SEEDS = 2**32

# The threads of one process choose their points in turn. It is not an attribute of the sampler,
# which must be picklable.
_lock = ForkSafeLock()


class _Proposal(NamedTuple):
    """A point for a trial. `is_new` is false if no new one was left, so that it may be a repeat."""

    point: Point
    is_new: bool


class ILPSampler(BaseSampler):
    """Samples all parameters jointly, conditional ones too, by `ILPBO(acquisition="auto")`.

    It keeps no record of its own, so workers on many machines can share one storage.

    Args:
        seed: Fixes the starting points.
        n_startup_trials: The number of starting trials, which cover each parameter evenly.
        independent_sampler: Draws each parameter's first value. The default is `RandomSampler`,
            which takes a study of more than four objectives whole. Any other draws the starting
            trials too, and takes every study of several objectives.
        warn_independent_sampling: Whether to warn, once, if it takes a study.
        constraints_func: As in Optuna's samplers. `trial.set_constraint` needs none.
        time_limit: Seconds for each trial's search and proof, or `None` for no limit. Unless one of
            these is passed, no proof is tried, and the same seed gives the same study.
        solver: As in `optimize_acqf_ilp`. One that proves has 0.03 seconds by default.
    """

    # These defaults serve a sampler that an older version pickled without the attributes.
    _solver = "auto"
    _constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None

    def __init__(
        self,
        seed: int | None = None,
        n_startup_trials: int = 5,
        *,
        independent_sampler: BaseSampler | None = None,
        warn_independent_sampling: bool = True,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        time_limit: float | Literal["auto"] | None = "auto",
        solver: str | None = None,
    ) -> None:
        if solver is None:
            solver = "local_search" if time_limit == "auto" else "auto"
        if time_limit == "auto":
            time_limit = None if solver == "local_search" else _SECONDS_FOR_A_PROOF
        if not (constraints_func is None or callable(constraints_func)):
            raise InvalidArgumentError("`constraints_func` must be a function of a trial, or None.")
        self._constraints_func = constraints_func
        self._solver = check_options(solver, time_limit, None).solver
        self._seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)
        self._n_startup_trials = whole_number("n_startup_trials", n_startup_trials, 0)
        random_sampler_seed = self._seed % _NUM_RANDOM_SAMPLER_SEEDS
        self._independent = independent_sampler or RandomSampler(random_sampler_seed)
        self._should_warn = warn_independent_sampling
        self._time_limit = time_limit

    def reseed_rng(self) -> None:
        self._independent.reseed_rng()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._independent.before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func is not None:
            _base._process_constraints_after_trial(self._constraints_func, study, trial, state)
        self._independent.after_trial(study, trial, state, values)
        with _lock:
            if self._delegates(study) and self._should_warn:
                self._should_warn = False
                warnings.warn(
                    f"ILPSampler leaves {sorted(optuna_trials.whole_space(study))} and any further "
                    f"parameters to {self._independent}, since the study has "
                    f"{len(study.directions)} objectives.",
                    stacklevel=2,
                )

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Space:
        if self._delegates(study):
            return self._independent.infer_relative_search_space(study, trial)
        return optuna_trials.whole_space(study)

    def sample_relative(self, study: Study, trial: FrozenTrial, search_space: Space) -> dict:
        if self._delegates(study):
            return self._independent.sample_relative(study, trial, search_space)
        if not search_space:
            return {}
        space = search_space
        fixed_params = optuna_trials.params_fixed_by_wrappers(study.sampler)
        if fixed_params:
            # A `PartialFixedSampler` has taken its parameters out, but they are part of the point.
            space = optuna_trials.whole_space(study) | search_space
            trial = copy.copy(trial)
            trial.params = fixed_params | trial.params
        fixed_features = optuna_trials.decided_columns(trial, space)
        claim = self._claim(study, trial, space, fixed_features)
        return {name: decode(space[name], claim[name]) for name in search_space}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: Any
    ) -> Any:
        """Optuna calls this for a new parameter, or one whose range excludes the claimed value."""
        if param_name not in trial.system_attrs.get(CLAIM_KEY, {}):
            return self._independent.sample_independent(
                study, trial, param_name, param_distribution
            )
        # The point is chosen again, with this parameter in its present range and the others fixed.
        space = optuna_trials.whole_space(study) | {param_name: param_distribution}
        fixed_features = dict(enumerate(point_of(trial, space) or ()))
        del fixed_features[list(space).index(param_name)]
        claim = self._claim(study, trial, space, fixed_features)
        return decode(param_distribution, claim[param_name])

    @property
    def _has_custom_independent_sampler(self) -> bool:
        return type(self._independent) is not RandomSampler

    def _delegates(self, study: Study) -> bool:
        """Whether the independent sampler takes the whole study."""
        max_objectives = 1 if self._has_custom_independent_sampler else _MAX_OBJECTIVES
        return len(study.directions) > max_objectives

    def _claim(
        self, study: Study, trial: FrozenTrial, space: Space, fixed_features: dict[int, float]
    ) -> dict[str, float]:
        """Chooses the trial's point and stores it. Returns each parameter's encoded value.

        Workers in other processes share no lock, so two may choose the same point at once. Each
        stores its claim and then reads the others, so at least one sees the conflict and retries.
        """
        conflicts: list[FrozenTrial] = []
        with _lock:
            for _ in range(_MAX_CLAIM_ATTEMPTS):
                # Trials that all retry must not choose the same point again. So each one skips a
                # proposal for every earlier trial that it was in conflict with.
                num_skipped = sum(other.number < trial.number for other in conflicts)
                proposal = self._propose(study, trial, space, fixed_features, num_skipped)
                claim = dict(zip(space, proposal.point, strict=True))
                study._storage.set_trial_system_attr(trial._trial_id, CLAIM_KEY, claim)
                conflicts = [
                    other
                    for other in optuna_trials.other_trials(study, trial)
                    if point_of(other, space) == proposal.point
                ]
                if not conflicts or not proposal.is_new:
                    break
        return claim

    def _propose(
        self,
        study: Study,
        trial: FrozenTrial,
        space: Space,
        fixed_features: dict[int, float],
        num_skipped: int,
    ) -> _Proposal:
        """The point that `ILPBO` would propose after the other trials and `num_skipped` more."""
        other_trials = optuna_trials.other_trials(study, trial)
        history = optuna_trials.history_of(other_trials, study, space)
        independent_point = self._draw_independently(study, trial, space, fixed_features)
        repeat_rules = optuna_trials.repeat_rules(history.complete_trials, space)
        range_rules = out_of_range_rules(other_trials, space)
        all_rules = [*repeat_rules, *range_rules]

        # Trials that have failed or are still running do not count as starting trials.
        is_starting = len(history.complete_trials) < max(self._n_startup_trials, 1)
        if is_starting and self._has_custom_independent_sampler:
            is_taken = independent_point in history.X.tolist()
            if not is_taken and not _is_forbidden(independent_point, all_rules):
                return _Proposal(independent_point, is_new=True)

        n_initial = self._n_startup_trials
        if is_starting:
            # `ILPBO` counts every point towards its start, which must last up to this proposal.
            n_initial = max(n_initial, len(history.X) + num_skipped + 1)
        record = _as_record(history)
        plan = self._plan(space, fixed_features, history, n_initial)

        # If no point is left, the rules are dropped in turn. Those on ranges go first, since a
        # range may have been widened since it was seen.
        attempts = []
        if range_rules:
            attempts.append(replace(plan, allow_repeats=False, repeat_rules=all_rules))
        attempts.append(replace(plan, allow_repeats=False, repeat_rules=repeat_rules))
        attempts.append(replace(plan, allow_repeats=True, repeat_rules=()))
        for attempt in attempts:
            point = self._last_proposal(attempt, record, num_proposals=num_skipped + 1)
            if point is not None:
                return _Proposal(point, is_new=not attempt.allow_repeats)
        return _Proposal(independent_point, is_new=False)

    def _draw_independently(
        self, study: Study, trial: FrozenTrial, space: Space, fixed_features: dict[int, float]
    ) -> Point:
        """A point from the independent sampler, with the fixed columns then set to their values."""
        point = []
        for i, (name, distribution) in enumerate(space.items()):
            value = self._independent.sample_independent(study, trial, name, distribution)
            point.append(fixed_features.get(i, encode(distribution, value)))
        return point

    def _last_proposal(self, plan: Plan, record: Record, num_proposals: int) -> Point | None:
        """Asks for so many points in a row, and returns the last that there was, if any."""
        campaign = Campaign(plan, record, Solving(self._solver, self._time_limit, None))
        point = None
        for _ in range(num_proposals):
            with suppress(EmptySearchSpaceError):
                proposal = campaign.propose(record)
                if proposal is not None:
                    record = record.asked(*proposal)
                    point = record.pending[-1].tolist()
        return point

    def _plan(
        self, space: Space, fixed_features: dict[int, float], history: History, n_initial: int
    ) -> Plan:
        """The checked settings of an `ILPBO` on this space."""
        bounds = []  # d x 2
        discrete_dims = {}
        categorical_features = []
        for i, distribution in enumerate(space.values()):
            # A fixed value may lie outside the range, or between the values that are searched.
            fixed_value = [fixed_features[i]] if i in fixed_features else []
            values = np.union1d(column_values(distribution), fixed_value)
            bounds.append([values[0], values[-1]])
            if is_discrete(distribution):
                discrete_dims[i] = torch.from_numpy(values)
            if isinstance(distribution, CategoricalDistribution):
                categorical_features.append(i)
        optimizer = ILPBO(
            len(space),
            acquisition="auto",
            maximize=[True] * history.objectives.shape[1],
            num_constraints=history.constraints.shape[1],
            seed=self._seed,
            n_initial=n_initial,
            categorical_features=categorical_features,
            bounds=torch.tensor(bounds, dtype=torch.float64).T,
            discrete_dims=discrete_dims,
            fixed_features=fixed_features,
        )
        return optimizer._campaign.plan


def _as_record(history: History) -> Record:
    """The record of an `ILPBO` that was told the finished trials, and has the others pending."""
    Y = np.hstack([history.objectives, history.constraints])
    pending = history.X[~history.is_finished]
    return replace(
        Record.empty(history.X.shape[1], Y.shape[1]),
        X=history.X[history.is_finished],
        Y=Y[history.is_finished],
        pending=pending,
        tickets=(0,) * len(pending),  # The ticket 0 marks a point that the caller evaluates.
    )


def _is_forbidden(point: Point, rules: Forbidden) -> bool:
    """Whether the point matches every entry of one of the dicts `{column: value or values}`."""
    return any(all(np.isin(point[i], values) for i, values in rule.items()) for rule in rules)
