"""The ranges of an Optuna parameter, which may depend on earlier parameters or change with time.

An objective may call `suggest_int("b", 0, a)`, with a range that depends on the value of `a`. The
sampler searches the widest range that it has seen, and forbids the combinations that it knows to be
out of range. It learns those from the trials alone.
"""

from typing import Any, NamedTuple

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from botorch_ilp.frameworks.optuna_columns import column_values, decode, encode, hull, is_discrete

# A range that may depend on a continuous parameter is taken from this many of the latest trials.
_NUM_RECENT_TRIALS = 5


class _Range(NamedTuple):
    """A parameter's range in one trial.

    Attributes:
        earlier_params: The values that the trial suggested before it, which it may depend on.
        distribution: The range.
        follows_continuous: Whether one of those earlier parameters is continuous.
    """

    earlier_params: dict[str, Any]
    distribution: BaseDistribution
    follows_continuous: bool


def widest_range(trials: list[FrozenTrial], name: str) -> BaseDistribution:
    """A distribution that holds all the ranges of the parameter that are still in use."""
    return hull([seen.distribution for seen in _current_ranges(trials, name)])


def out_of_range_rules(
    trials: list[FrozenTrial], space: dict[str, BaseDistribution]
) -> list[dict[int, Any]]:
    """`forbidden` rules against values that are outside a parameter's range, given earlier values.

    Optuna would replace such a value, and the trial might then repeat another. A rule maps columns,
    which are positions in `space`, to encoded values. It can name discrete parameters only.
    """
    column_of = {name: i for i, name in enumerate(space)}
    names_in_trials = {name for trial in trials for name in trial.distributions}
    rules = []
    for name, widest in space.items():
        if name not in names_in_trials or not is_discrete(widest):
            continue
        for seen in _current_ranges(trials, name):
            if seen.follows_continuous or not seen.earlier_params or seen.distribution == widest:
                continue
            outside = [
                x
                for x in column_values(widest)
                if not _contains(seen.distribution, decode(widest, x))
            ]
            earlier = {key: value for key, value in seen.earlier_params.items() if key in space}
            if outside and all(is_discrete(space[key]) for key in earlier):
                rule = {column_of[key]: encode(space[key], value) for key, value in earlier.items()}
                rules.append(rule | {column_of[name]: outside})
    return rules


def _current_ranges(trials: list[FrozenTrial], name: str) -> list[_Range]:
    """The parameter's ranges that are still in use, with the latest last.

    If the same earlier values have led to two ranges, then the objective has been changed, and the
    trials before the change say nothing.
    """
    trials = [trial for trial in trials if name in trial.distributions]
    latest = trials[-1].distributions[name]
    if all(trial.distributions[name] == latest for trial in trials):
        return [_Range(earlier_params={}, distribution=latest, follows_continuous=False)]

    range_after: dict[str, _Range] = {}  # By the `repr` of the earlier values.
    for trial in reversed(trials):
        seen = _range_in(trial, name)
        # Continuous values never recur, so they could not reveal a change of the objective.
        if seen.follows_continuous and len(range_after) >= _NUM_RECENT_TRIALS:
            break
        key = repr(seen.earlier_params)
        if key not in range_after:
            range_after[key] = seen
        elif range_after[key].distribution != seen.distribution:
            break
    return list(reversed(range_after.values()))


def _range_in(trial: FrozenTrial, name: str) -> _Range:
    names = list(trial.params)  # In the order in which they were suggested.
    earlier_names = names[: names.index(name)]
    return _Range(
        earlier_params={key: trial.params[key] for key in earlier_names},
        distribution=trial.distributions[name],
        follows_continuous=not all(is_discrete(trial.distributions[key]) for key in earlier_names),
    )


def _contains(distribution: BaseDistribution, value: Any) -> bool:
    return distribution._contains(distribution.to_internal_repr(value))
