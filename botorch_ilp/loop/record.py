"""What a run has asked for and been told."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.region import same_value


def dominators(Y: Floats) -> Ints:
    """For each row, the number of others that are as high everywhere and higher somewhere."""
    return np.array([((y <= Y).all(axis=1) & (y < Y).any(axis=1)).sum() for y in Y], dtype=np.int64)


@dataclass(frozen=True)
class Step:
    """How one point after the starting ones was chosen.

    Attributes:
        margin: The margin that it keeps, after any lowering.
        value: Its acquisition value.
        bound: An acquisition value that no feasible point exceeds.
        gap: `bound - value`.
        certified: Whether it is proved optimal.
        seconds: The optimiser's time.
    """

    margin: int
    value: float
    bound: float
    gap: float
    certified: bool
    seconds: float


@dataclass(frozen=True, eq=False)
class Record:
    """`Y` has a column for each objective, and then one for each constraint.

    Never changed in place, so that an interruption leaves either the old one or the new.

    `tickets` has a number for each pending point: 0 if `ask` gave it out, and one of its own if
    `run` is to evaluate it.
    """

    X: Floats
    Y: Floats
    pending: Floats
    tickets: tuple[int, ...] = ()
    steps: tuple[Step, ...] = ()

    @property
    def num_points(self) -> int:
        return len(self.X) + len(self.pending)

    @property
    def in_flight(self) -> dict[int, Floats]:
        return {ticket: x for ticket, x in zip(self.tickets, self.pending, strict=True) if ticket}

    @property
    def has_failed(self) -> Bools:
        return ~np.all(np.isfinite(self.Y), axis=1)

    def violates(self, signs: Floats) -> Bools:
        """The rows in which a constraint is known to be broken, though they may have failed too."""
        values = self.Y[:, len(signs) :]
        return np.any(np.isfinite(values) & (values > 0), axis=1)

    def is_lost(self, signs: Floats) -> Bools:
        """The rows that failed, with no broken constraint to explain it."""
        return self.has_failed & ~self.violates(signs)

    def ranking(self, signs: Floats) -> Ints:
        """The feasible rows, by how few others dominate them. `signs` make more better."""
        rows, Y = self._feasible(signs)
        return rows[np.argsort(-Y[:, 0] if len(signs) == 1 else dominators(Y), kind="stable")]

    def front(self, signs: Floats) -> Ints:
        rows, Y = self._feasible(signs)
        return rows[dominators(Y) == 0]

    def _feasible(self, signs: Floats) -> tuple[Ints, Floats]:
        rows = np.flatnonzero(~self.has_failed & ~self.violates(signs))
        return rows, self.Y[rows, : len(signs)] * signs

    def asked(self, x: Floats, step: Step | None) -> "Record":
        steps = self.steps if step is None else (*self.steps, step)
        pending = np.vstack([self.pending, x])
        return replace(self, pending=pending, tickets=(*self.tickets, 0), steps=steps)

    def launched(self) -> "Record":
        """With the last pending point in flight."""
        return replace(self, tickets=(*self.tickets[:-1], self.num_points))

    def told(self, X: Floats, Y: Floats) -> "Record":
        """Each row answers one pending point at most, since a point may be pending twice."""
        is_open = np.ones(len(self.pending), dtype=bool)
        for matches in np.all(same_value(X[:, None], self.pending), axis=2):
            is_open[np.flatnonzero(matches & is_open)[:1]] = False
        return self._extended(X, Y, is_open)

    def landed(self, ticket: int, Y: Floats) -> "Record":
        """With the outcome of a point in flight. Doing it again changes nothing."""
        is_open = np.array(self.tickets) != ticket
        return self if is_open.all() else self._extended(self.pending[~is_open], Y, is_open)

    def _extended(self, X: Floats, Y: Floats, is_open: Bools) -> "Record":
        return replace(
            self,
            X=np.vstack([self.X, X]),
            Y=np.concatenate([self.Y, Y]),
            pending=self.pending[is_open],
            tickets=tuple(compress(self.tickets, is_open)),
        )
