"""Match points against the dicts of `fixed_features_list`."""

import numpy as np
from scipy.sparse import csr_array

from botorch_ilp.problem.arrays import Bools, Floats, Ints, row_keys

# So many patterns that set the same columns are worth a lookup of their own.
_MANY_ALIKE, _PAIRS_AT_ONCE = 64, 2**20


class PatternIndex:
    """`patterns` are infinite where they set nothing. The *loosest* sets fewest continuous ones."""

    def __init__(self, patterns: Floats, is_continuous: Bools) -> None:
        self.is_set = np.isfinite(patterns)
        self._tightness = (self.is_set & is_continuous).sum(axis=1)
        _, firsts, kinds, counts = np.unique(
            row_keys(self.is_set.astype(float)),
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        self._alike = [
            (firsts[kind], row_keys(patterns[kinds == kind][:, self.is_set[firsts[kind]]]))
            for kind in np.flatnonzero(counts >= _MANY_ALIKE)
        ]
        # Of the others, a point is matched by those whose every entry it has.
        others = np.flatnonzero(counts[kinds] < _MANY_ALIKE)
        self._others = others[np.argsort(self._tightness[others], kind="stable")]
        rows, columns = np.nonzero(self.is_set[self._others])
        values = patterns[self._others[rows], columns]
        entries, places = np.unique(columns + 1j * values, return_inverse=True)
        self._columns, self._values = entries.real.astype(np.int64), entries.imag
        self._holds = csr_array(
            (np.ones(len(rows), np.int32), (rows, places)), shape=(len(others), len(entries))
        )
        self._sizes = self.is_set[self._others].sum(axis=1, keepdims=True, dtype=np.int32)

    def loosest(self, X: Floats) -> Ints:
        """For each point, a pattern that sets the same columns as its loosest match, or -1."""
        found, size = np.full(len(X), -1), 1 + _PAIRS_AT_ONCE // (1 + sum(self._holds.shape))
        for first in range(0, len(X) if len(self._others) else 0, size):
            has_entry = X[first : first + size, self._columns] == self._values
            is_match = self._holds @ has_entry.T.astype(np.int32, order="C") == self._sizes
            found[first : first + size] = np.where(
                is_match.any(axis=0), self._others[is_match.argmax(axis=0)], -1
            )
        for own, keys in self._alike:
            is_looser = (found < 0) | (self._tightness[own] < self._tightness[found])
            found[is_looser & np.isin(row_keys(X[:, self.is_set[own]]), keys)] = own
        return found
