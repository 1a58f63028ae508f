"""Find the best of many rows by scoring only those whose upper bounds can still win."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats, Ints

# The rows are taken in blocks that double from this size,
_FIRST_BLOCK = 4
# up to this one.
_LAST_BLOCK = 2**16
# The highest rows, which are sorted before the others.
_SORTED_FIRST = 2**12
# The rows that are scored between two looks at the clock.
_SCORED_AT_ONCE = 256
# Random rows that are tried along with the first block.
_PROBES = 2


@dataclass(frozen=True)
class Best:
    """`is_complete` says whether every row that could beat it was tried."""

    row: int | None
    value: float
    is_complete: bool = True


def screen(
    upper_bounds: Floats,
    values_of: Callable[[Ints], Floats] | None,
    is_feasible: Callable[[Ints], Bools] | None = None,
    accepts: Callable[[int], bool] | None = None,
    is_overdue: Callable[[], bool] = lambda: False,
) -> Best:
    """The first of the best rows, with NaN above all else, as in `torch.argmax`.

    Args:
        upper_bounds: At least the value of each row.
        values_of: The values of some rows, or `None` if the bounds are the values. Where values
            only fall from pick to pick, it may write them into `upper_bounds` for the next screen.
        is_feasible: Which of some rows are.
        accepts: A slower test, which is asked only about a row that would be the best so far.
        is_overdue: Whether to stop, where rows remain that could win.
    """
    keys = np.where(np.isnan(upper_bounds), math.inf, upper_bounds)
    row: int | None = None
    value = key = -math.inf
    probes = np.random.default_rng(0).integers(len(keys), size=_PROBES if len(keys) else 0)

    def can_win(rows: Ints, heights: Floats) -> Bools:
        return (
            np.full(len(rows), True)
            if row is None
            else (heights > key) | (heights == key) & (rows < row)
        )

    def best(is_complete: bool) -> Best:
        return Best(row, value, is_complete)

    for block in _highest_first(keys):
        if not can_win(block, keys[block]).any():
            break
        # A bound that is wrong would show among the others, and not among the highest.
        block, probes = np.append(block, probes), probes[:0]
        block = block if is_feasible is None else block[is_feasible(block)]
        for rows in np.split(block, range(_SCORED_AT_ONCE, len(block), _SCORED_AT_ONCE)):
            if not len(rows := rows[can_win(rows, keys[rows])]):
                continue
            if row is not None and is_overdue():
                return best(False)
            values = upper_bounds[rows] if values_of is None else values_of(rows)
            heights = np.where(np.isnan(values), math.inf, values)
            for i in np.lexsort((rows, -heights)):
                if not can_win(rows[[i]], heights[[i]])[0]:
                    break
                if accepts is None or accepts(int(rows[i])):
                    row, value, key = int(rows[i]), float(values[i]), float(heights[i])
                elif is_overdue():
                    return best(False)
    return best(True)


def _highest_first(keys: Floats) -> Iterator[Ints]:
    """Ever larger blocks of rows, ties in order. Most screens end before the bulk is sorted."""
    size, cut = _FIRST_BLOCK, -math.inf
    if len(keys) > _SORTED_FIRST:
        cut = np.partition(keys, -_SORTED_FIRST)[-_SORTED_FIRST]
    for is_in_part in keys >= cut, keys < cut:
        rows = np.flatnonzero(is_in_part)
        rows = rows[np.argsort(-keys[rows], kind="stable")]
        while len(rows):
            yield rows[:size]
            rows, size = rows[size:], min(2 * size, _LAST_BLOCK)
