"""The loop as an Optuna sampler. Needs the extra `optuna`."""

import copy
import secrets
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import torch

from botorch_ilp.arguments.options import check_options
from botorch_ilp.arguments.values import whole_number
from botorch_ilp.errors import EmptySearchSpaceError, InvalidArgumentError
from botorch_ilp.frameworks.extras import needs_extra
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

    from botorch_ilp.frameworks import optuna_trials as trials
    from botorch_ilp.frameworks.optuna_columns import column, decode, encode, is_discrete
    from botorch_ilp.frameworks.optuna_ranges import range_rules
    from botorch_ilp.frameworks.optuna_trials import CLAIM, Point, Space, point_of

__all__ = ["ILPSampler"]

_MOST_CLAIMS = 20
_SECONDS_FOR_A_PROOF = 0.03
# The hypervolume of more objectives has too many cells.
_MOST_OBJECTIVES = 4
_lock = threading.RLock()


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

    # For a sampler that was pickled without these.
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
        self._independent = independent_sampler or RandomSampler(self._seed % 2**32)
        self._should_warn, self._time_limit = warn_independent_sampling, time_limit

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
            if self._hands_on(study) and self._should_warn:
                self._should_warn = False
                warnings.warn(
                    f"ILPSampler leaves {sorted(trials.whole_space(study))} and any further "
                    f"parameters to {self._independent}, since the study has "
                    f"{len(study.directions)} objectives.",
                    stacklevel=2,
                )

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Space:
        if self._hands_on(study):
            return self._independent.infer_relative_search_space(study, trial)
        return trials.whole_space(study)

    def sample_relative(self, study: Study, trial: FrozenTrial, search_space: Space) -> dict:
        if self._hands_on(study):
            return self._independent.sample_relative(study, trial, search_space)
        if not search_space:
            return {}
        # A `PartialFixedSampler` has taken its parameters out, but they are part of the point.
        space, fixed = search_space, trials.fixed_by_wrappers(study.sampler)
        if fixed:
            space, trial = trials.whole_space(study) | space, copy.copy(trial)
            trial.params = fixed | trial.params
        claim = self._claim(study, trial, space, trials.given_columns(trial, space))
        return {name: decode(space[name], claim[name]) for name in search_space}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: Any
    ) -> Any:
        """A parameter comes here if it is new, or if its range leaves out the claimed value."""
        if param_name not in trial.system_attrs.get(CLAIM, {}):
            return self._independent.sample_independent(
                study, trial, param_name, param_distribution
            )
        space = trials.whole_space(study) | {param_name: param_distribution}
        given = dict(enumerate(point_of(trial, space) or ()))
        del given[list(space).index(param_name)]
        return decode(param_distribution, self._claim(study, trial, space, given)[param_name])

    def _claim(
        self, study: Study, trial: FrozenTrial, space: Space, given: dict[int, float]
    ) -> dict[str, float]:
        """Claims a point and looks again, so that of two rivals at least one sees the other."""
        rivals: list[FrozenTrial] = []
        with _lock:
            for _ in range(_MOST_CLAIMS):
                # Rivals that both give way must not meet again.
                rank = sum(rival.number < trial.number for rival in rivals)
                x, is_new = self._propose(study, trial, space, given, rank)
                claim = dict(zip(space, x, strict=True))
                study._storage.set_trial_system_attr(trial._trial_id, CLAIM, claim)
                rivals = [t for t in trials.other_trials(study, trial) if point_of(t, space) == x]
                if not (is_new and rivals):
                    break
        return claim

    def _propose(
        self, study: Study, trial: FrozenTrial, space: Space, given: dict[int, float], rank: int
    ) -> tuple[Point, bool]:
        """A point, and whether no other trial should have it."""
        others = trials.other_trials(study, trial)
        known = [(t, x) for t in others if (x := point_of(t, space)) is not None]
        done = [t for t, _ in known if t.state == TrialState.COMPLETE]
        drawn = [
            given.get(i, encode(d, self._independent.sample_independent(study, trial, name, d)))
            for i, (name, d) in enumerate(space.items())
        ]
        X = np.array([x for _, x in known]).reshape(-1, len(space))
        objectives = trials.outcomes_of([t for t, _ in known], study)
        constraints = trials.constraints_of([t for t, _ in known])
        Y = np.hstack([objectives, constraints])
        is_over = np.array([t.state.is_finished() for t, _ in known], dtype=bool)
        repeats = trials.repeat_rules(done, space)
        out_of_range = range_rules(others, space)
        is_drawn_before = drawn in X.tolist() or any(
            all(np.isin(drawn[i], values) for i, values in rule.items())
            for rule in [*repeats, *out_of_range]
        )
        is_starting = len(done) < max(self._n_startup_trials, 1)
        if is_starting and not is_drawn_before and type(self._independent) is not RandomSampler:
            return drawn, True
        # Trials that fail or are still running do not end the start.
        n_initial = max(self._n_startup_trials, len(known) + rank + 1 if is_starting else 0)
        record = replace(
            Record.empty(len(space), Y.shape[1]),
            X=X[is_over],
            Y=Y[is_over],
            pending=X[~is_over],
            tickets=(0,) * int((~is_over).sum()),
        )
        plan = self._plan(space, given, objectives.shape[1], constraints.shape[1], n_initial)
        # A range may have been widened since it was seen, so its rules are dropped before repeats.
        attempts = [[*repeats, *out_of_range]] if out_of_range else []
        for forbidden in *attempts, repeats, None:
            attempt = replace(plan, allow_repeats=forbidden is None, repeat_rules=forbidden or ())
            campaign = Campaign(attempt, record, Solving(self._solver, self._time_limit, None))
            asked = record
            for _ in range(rank + 1):
                with suppress(EmptySearchSpaceError):
                    if (proposal := campaign.propose(asked)) is not None:
                        asked = asked.asked(*proposal)
            if asked is not record:
                return asked.pending[-1].tolist(), forbidden is not None
        return drawn, False

    def _plan(
        self,
        space: Space,
        given: dict[int, float],
        objectives: int,
        constraints: int,
        n_initial: int,
    ) -> Plan:
        kinds = list(enumerate(space.values()))
        columns = [np.union1d(column(d), [given[i]] if i in given else []) for i, d in kinds]
        return ILPBO(
            len(space),
            acquisition="auto",
            maximize=[True] * objectives,
            num_constraints=constraints,
            seed=self._seed,
            n_initial=n_initial,
            categorical_features=[i for i, d in kinds if isinstance(d, CategoricalDistribution)],
            bounds=torch.tensor([[own[0], own[-1]] for own in columns], dtype=torch.float64).T,
            discrete_dims={i: torch.from_numpy(columns[i]) for i, d in kinds if is_discrete(d)},
            fixed_features=given,
        )._campaign.plan

    def _hands_on(self, study: Study) -> bool:
        most = _MOST_OBJECTIVES if type(self._independent) is RandomSampler else 1
        return len(study.directions) > most
