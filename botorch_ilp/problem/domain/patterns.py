"""Match points against the dicts of `fixed_features_list`.

Each dict is a *pattern*: a row of `d` numbers, which is infinite in the columns that it does not
set. A point *matches* a pattern if it has the pattern's value in every column that is set. Of the
patterns that a point matches, the *loosest* is the one that sets the fewest continuous columns.
"""

import numpy as np
from scipy.sparse import csr_array

from botorch_ilp.problem.arrays import Bools, Floats, Ints, chunks_of, row_keys

# Patterns that set the same columns are looked up by hash if there are at least this many.
_MIN_HASHED_PATTERNS = 64
# Points are matched in chunks, so that an intermediate array holds about this many numbers.
_NUMBERS_PER_CHUNK = 2**20


class PatternIndex:
    """Finds each point's loosest match among `P x d` patterns.

    Patterns that set the same columns form a *group*. A large group is searched by hashing the
    point's values in those columns. The other patterns are searched together by `_EntryMatcher`.

    Attributes:
        is_set: `P x d`, the columns that each pattern sets.
    """

    def __init__(self, patterns: Floats, is_continuous: Bools) -> None:
        self.is_set = np.isfinite(patterns)
        self._num_continuous = (self.is_set & is_continuous).sum(axis=1)
        _, first_of_group, groups, group_sizes = np.unique(
            row_keys(self.is_set.astype(float)),
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        # For each large group, its first pattern and the hashes of all its patterns' values.
        self._hashed_groups: list[tuple[int, Ints]] = []
        for group in np.flatnonzero(group_sizes >= _MIN_HASHED_PATTERNS):
            first = first_of_group[group]
            keys = row_keys(patterns[groups == group][:, self.is_set[first]])
            self._hashed_groups.append((first, keys))
        # The other patterns are sorted so that a point's first match is its loosest.
        unhashed = np.flatnonzero(group_sizes[groups] < _MIN_HASHED_PATTERNS)
        self._unhashed = unhashed[np.argsort(self._num_continuous[unhashed], kind="stable")]
        self._matcher = _EntryMatcher(patterns[self._unhashed])

    def loosest(self, X: Floats) -> Ints:
        """For each of `n x d` points, a pattern in the group of its loosest match, or -1."""
        loosest = np.full(len(X), -1)
        if len(self._unhashed):
            for chunk in chunks_of(len(X), self._matcher.chunk_size):
                is_match = self._matcher.matches(X[chunk])
                first_match = self._unhashed[is_match.argmax(axis=0)]
                loosest[chunk] = np.where(is_match.any(axis=0), first_match, -1)
        for pattern, keys in self._hashed_groups:
            is_looser = self._num_continuous[pattern] < self._num_continuous[loosest]
            is_in_group = np.isin(row_keys(X[:, self.is_set[pattern]]), keys)
            loosest[is_in_group & ((loosest < 0) | is_looser)] = pattern
        return loosest


class _EntryMatcher:
    """Matches points against `P x d` patterns with one sparse matrix product.

    An *entry* is a column with a value for it. The product counts how many of a pattern's entries
    a point has, and the point matches if it has them all.
    """

    def __init__(self, patterns: Floats) -> None:
        is_set = np.isfinite(patterns)
        rows, columns = np.nonzero(is_set)
        # As complex numbers, the pairs of a column and a value can be passed to `np.unique`.
        entries, indices = np.unique(columns + 1j * patterns[rows, columns], return_inverse=True)
        self._columns = entries.real.astype(np.int64)
        self._values = entries.imag
        self._incidence = csr_array(
            (np.ones(len(rows), np.int32), (rows, indices)), shape=(len(patterns), len(entries))
        )
        self._num_entries = is_set.sum(axis=1, keepdims=True, dtype=np.int32)
        self.chunk_size = 1 + _NUMBERS_PER_CHUNK // (1 + len(patterns) + len(entries))

    def matches(self, X: Floats) -> Bools:
        """`P x n`: whether each of the `n x d` points matches each pattern."""
        has_entry = X[:, self._columns] == self._values
        num_shared = self._incidence @ has_entry.T.astype(np.int32, order="C")
        return num_shared == self._num_entries
