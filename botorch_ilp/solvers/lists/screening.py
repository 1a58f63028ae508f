"""Find the best of many rows by scoring only those whose upper bounds can still win.

The rows are scored in falling order of their bounds, until the best value so far is above the next
bound. As in `torch.argmax`, NaN is above every number and the first of equal rows wins. So rows are
compared by *keys*, which are values or bounds with NaN replaced by infinity.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats, Ints, chunks_of

# The number of rows in the first group to be scored. Each later group is twice as large.
_FIRST_GROUP_SIZE = 4
# No group of rows is larger than this.
_MAX_GROUP_SIZE = 2**16
# So many of the highest rows are sorted first. Most screens end before the others are needed.
_NUM_SORTED_FIRST = 2**12
# The number of rows that are scored between two looks at the clock.
_NUM_SCORED_AT_ONCE = 256
# The number of random rows that are scored with the first group, as a test of the bounds.
_NUM_SPOT_CHECKS = 2


@dataclass(frozen=True)
class Best:
    """The result of a screen.

    Attributes:
        row: The index of the best row that passed every test, or `None` if none did.
        value: Its value.
        is_complete: Whether every row that could beat it was tried.
    """

    row: int | None
    value: float
    is_complete: bool = True


class _BestSoFar:
    """The best row that a screen has accepted, with its value and its key."""

    def __init__(self) -> None:
        self.row: int | None = None
        self.value = -math.inf
        self.key = -math.inf

    def loses_to(self, rows: Ints, keys: Floats) -> Bools:
        """Which of some rows would win if they had these keys."""
        if self.row is None:
            return np.full(len(rows), True)
        return (keys > self.key) | ((keys == self.key) & (rows < self.row))

    def result(self, is_complete: bool) -> Best:
        return Best(self.row, self.value, is_complete)


def screen(
    upper_bounds: Floats,
    values_of: Callable[[Ints], Floats] | None,
    is_feasible: Callable[[Ints], Bools] | None = None,
    accepts: Callable[[int], bool] | None = None,
    is_overdue: Callable[[], bool] = lambda: False,
) -> Best:
    """The first of the best rows, among those that are feasible and accepted.

    Args:
        upper_bounds: An upper bound on the value of each of `n` rows.
        values_of: Gives the values of some rows. It is `None` if the bounds are the values. Where
            values only fall from pick to pick, it may write them into `upper_bounds` for the next
            screen.
        is_feasible: Says which of some rows are feasible, before they are scored.
        accepts: A slower test, which is asked only about a row that would be the best so far.
        is_overdue: Says whether to stop, although rows remain that could win.
    """
    bound_keys = _as_keys(upper_bounds)
    best = _BestSoFar()
    for rows in _rows_to_score(bound_keys, is_feasible, best):
        if best.row is not None and is_overdue():
            return best.result(is_complete=False)
        values = upper_bounds[rows] if values_of is None else values_of(rows)
        keys = _as_keys(values)
        for i in np.lexsort((rows, -keys)):  # The highest key first, and then the lowest row.
            if not best.loses_to(rows[[i]], keys[[i]])[0]:
                break
            if accepts is None or accepts(int(rows[i])):
                best.row = int(rows[i])
                best.value = float(values[i])
                best.key = float(keys[i])
            elif is_overdue():
                return best.result(is_complete=False)
    return best.result(is_complete=True)


def _as_keys(values: Floats) -> Floats:
    """A copy with NaN replaced by infinity."""
    return np.where(np.isnan(values), math.inf, values)


def _rows_to_score(
    bound_keys: Floats, is_feasible: Callable[[Ints], Bools] | None, best: _BestSoFar
) -> Iterator[Ints]:
    """Short arrays of the feasible rows whose bounds beat `best`, which the caller updates."""
    num_rows = len(bound_keys)
    # A bound that is too low would keep its row from being scored, and so would never be noticed.
    # Scoring a few random rows gives `values_of` a chance to compare those with their bounds.
    rng = np.random.default_rng(0)
    spot_checks = rng.integers(num_rows, size=_NUM_SPOT_CHECKS if num_rows else 0)
    for number, group in enumerate(_highest_first(bound_keys)):
        if not best.loses_to(group, bound_keys[group]).any():
            return
        if number == 0:
            group = np.append(group, spot_checks)
        if is_feasible is not None:
            group = group[is_feasible(group)]
        for chunk in chunks_of(len(group), _NUM_SCORED_AT_ONCE):
            rows = group[chunk]
            rows = rows[best.loses_to(rows, bound_keys[rows])]
            if len(rows):
                yield rows


def _highest_first(keys: Floats) -> Iterator[Ints]:
    """All the rows in falling order of their keys, in ever larger groups. Ties keep their order."""
    threshold = -math.inf
    if len(keys) > _NUM_SORTED_FIRST:
        threshold = np.partition(keys, -_NUM_SORTED_FIRST)[-_NUM_SORTED_FIRST]
    size = _FIRST_GROUP_SIZE
    for is_in_part in (keys >= threshold, keys < threshold):
        rows = np.flatnonzero(is_in_part)
        rows = rows[np.argsort(-keys[rows], kind="stable")]
        while len(rows):
            yield rows[:size]
            rows = rows[size:]
            size = min(2 * size, _MAX_GROUP_SIZE)
