"""Change a mixture's *support*, its set of ingredients: add one, drop one, or swap two."""

import math

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints, first_occurrences, row_keys
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.neighbourhoods.base import Neighbourhood, Scored
from botorch_ilp.solvers.local.state import SearchState

# The best supports so far, whose exchanges are tried in one step.
_NUM_SUPPORTS = 4
# The exchanges that are scored for each of those, at most.
_MAX_EXCHANGES = 512
# The best new supports, on which the amounts are then climbed.
_NUM_CLIMBS = 28
# An ingredient that needs no least dose is added at this share of its range.
_TRACE_SHARE = 0.02
# Stands for no ingredient. It indexes a spare last column, which is dropped again.
_NONE = -1


class SupportExchange(Neighbourhood):
    """`inner` climbs from each new support. `effort` is the share of the usual work."""

    def __init__(self, state: SearchState, inner: Neighbourhood, effort: float) -> None:
        super().__init__(state)
        self._inner = inner
        self._effort = effort
        self._tried_supports: set[int] = set()

    def step(self, X: Floats, scores: Floats, budget: Budget) -> Scored:
        state = self.state
        known, known_scores = state.archive.best()
        rows = first_occurrences(self._support_keys(known))
        rows = rows[: math.ceil(self._effort * _NUM_SUPPORTS)]
        parents, _ = self.visit(known[rows], known_scores[rows])
        if not (len(parents) and budget.seconds_left):
            return X[:0], scores[:0]
        exchanged = np.vstack([_exchanges(state.domain, x, state.rng) for x in parents])
        exchanged = state.archive.best_of(exchanged, len(exchanged), budget)
        keys = self._support_keys(exchanged)
        rows = first_occurrences(keys)
        rows = rows[~np.isin(keys[rows], list(self._tried_supports))]
        rows = rows[: math.ceil(self._effort * _NUM_CLIMBS)]
        self._tried_supports.update(keys[rows].tolist())
        self._inner.climb(exchanged[rows], budget)
        return self.best_if_above(scores[0])

    def _support_keys(self, X: Floats) -> Ints:
        """Points share a key if their ingredients' signs and their discrete values agree."""
        domain = self.state.domain
        signs = np.sign(X) * domain.supports.is_switch
        return row_keys(np.where(domain.space.is_continuous, signs, X))


def _exchanges(domain: Domain, x: Floats, rng: np.random.Generator) -> Floats:
    """Points on the supports beside that of `x`. In a swap, the amount stays the same."""
    supports = domain.supports
    low, high = supports.ends
    may_change = supports.is_switch & supports.has_zero & domain.is_unset(x[None])[0]
    may_leave = np.append(np.flatnonzero(may_change & (x != 0)), _NONE)
    may_be_positive = np.flatnonzero(may_change & (x == 0) & (high > 0))
    may_be_negative = np.flatnonzero(may_change & (x == 0) & (low < 0))
    may_enter = np.concatenate([may_be_positive, may_be_negative, [_NONE]])
    signs = np.repeat([1, -1, 0], [len(may_be_positive), len(may_be_negative), 1])

    # The last pair would change nothing.
    pairs = rng.permutation(len(may_leave) * len(may_enter) - 1)[:_MAX_EXCHANGES]
    leaving_places, entering_places = np.divmod(pairs, len(may_enter))
    leaving = may_leave[leaving_places]
    entering = may_enter[entering_places]

    rows = np.arange(len(pairs))
    X = np.tile(np.append(x, 0.0), (len(pairs), 1))
    traces = _TRACE_SHARE * np.append(high - low, 0.0)[entering]
    amounts = np.where(leaving == _NONE, traces, np.abs(X[rows, leaving]))
    X[rows, leaving] = 0.0
    X[rows, entering] = (signs[entering_places] * amounts).clip(low[entering], high[entering])
    return projected(domain, X[:, :-1])
