"""An additive guess at what each move gains, learnt from the moves that have been tried."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.local.moves import Moves


class Effects:
    """A move's effect is what its value adds to the score. A step's is what it last gained."""

    def __init__(self, moves: Moves) -> None:
        self.moves, self._effects = moves, np.zeros(len(moves))
        self._is_known = np.zeros(len(moves), dtype=bool)
        is_first = np.diff(moves.slots, prepend=-1) != 0
        self._firsts, self._slots = np.flatnonzero(is_first), is_first.cumsum() - 1

    def gains(self, X: Floats) -> Floats:
        """`n x moves`, and infinite for a move that has not been tried."""
        return np.where(self._is_known, self._effects - self._held(X)[:, self._slots], np.inf)

    def learn(self, X: Floats, rows: Ints, moves: Ints, gains: Floats) -> None:
        """From what `moves` gained at those `rows` of `X`."""
        self._effects[moves] = gains.clip(-1e100, 1e100) + self._held(X)[rows, self._slots[moves]]
        self._is_known[moves] = True
        self._is_known |= ~self.moves.changing(X).all(axis=0)

    def _held(self, X: Floats) -> Floats:
        """The effect of the value that each point has in each slot."""
        held = np.where(self.moves.changing(X), 0.0, self._effects)
        return np.add.reduceat(held, self._firsts, axis=1) if len(self._firsts) else held
