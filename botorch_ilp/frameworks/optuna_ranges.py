"""The ranges of an Optuna parameter, which may depend on earlier parameters or change with time."""

from typing import Any, NamedTuple

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from botorch_ilp.frameworks.optuna_columns import column, decode, encode, hull, is_discrete

# A range that may depend on a float is taken from this many of the latest trials.
_RECENT_TRIALS = 5


class Range(NamedTuple):
    """A parameter's distribution in one trial, and the values that were suggested before it."""

    earlier: dict[str, Any]
    distribution: BaseDistribution
    is_after_a_float: bool


def current_ranges(trials: list[FrozenTrial], name: str) -> list[Range]:
    """The ranges that still hold, the latest last.

    If the same earlier values have led to two ranges, then the objective has been changed, and the
    trials before the change say nothing.
    """
    trials = [trial for trial in trials if name in trial.distributions]
    latest = trials[-1].distributions[name]
    if all(trial.distributions[name] == latest for trial in trials):
        return [Range({}, latest, is_after_a_float=False)]
    found: dict[str, Range] = {}
    for trial in reversed(trials):
        seen = _range_in(trial, name)
        if seen.is_after_a_float and len(found) >= _RECENT_TRIALS:
            break
        if found.setdefault(repr(seen.earlier), seen).distribution != seen.distribution:
            break
    return list(reversed(found.values()))


def widest_range(trials: list[FrozenTrial], name: str) -> BaseDistribution:
    return hull([seen.distribution for seen in current_ranges(trials, name)])


def range_rules(
    trials: list[FrozenTrial], space: dict[str, BaseDistribution]
) -> list[dict[int, Any]]:
    """Forbidden combinations: some earlier values, and what they leave out of a parameter's range.

    Optuna would replace such a value, and the trial might then repeat another.
    """
    places = {name: i for i, name in enumerate(space)}
    named = {name for trial in trials for name in trial.distributions}
    rules = []
    for name, widest in space.items():
        if name not in named or not is_discrete(widest):
            continue
        for seen in current_ranges(trials, name):
            if seen.is_after_a_float or not seen.earlier or seen.distribution == widest:
                continue
            outside = [
                x for x in column(widest) if not _holds(seen.distribution, decode(widest, x))
            ]
            earlier = {key: value for key, value in seen.earlier.items() if key in space}
            if outside and all(is_discrete(space[key]) for key in earlier):
                rule = {places[key]: encode(space[key], value) for key, value in earlier.items()}
                rules.append(rule | {places[name]: outside})
    return rules


def _range_in(trial: FrozenTrial, name: str) -> Range:
    names = list(trial.params)
    earlier = {key: trial.params[key] for key in names[: names.index(name)]}
    is_after_a_float = not all(is_discrete(trial.distributions[key]) for key in earlier)
    return Range(earlier, trial.distributions[name], is_after_a_float)


def _holds(distribution: BaseDistribution, value: Any) -> bool:
    return distribution._contains(distribution.to_internal_repr(value))
