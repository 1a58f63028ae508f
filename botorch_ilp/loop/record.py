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
    """`Y` has a column for each objective.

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

    def ranking(self, signs: Floats) -> Ints:
        """The rows that did not fail, by how few others dominate them. `signs` make more better."""
        rows = np.flatnonzero(~self.has_failed)
        Y = self.Y[rows] * signs
        return rows[np.argsort(-Y[:, 0] if len(signs) == 1 else dominators(Y), kind="stable")]

    def front(self, signs: Floats) -> Ints:
        rows = np.flatnonzero(~self.has_failed)
        return rows[dominators(self.Y[rows] * signs) == 0]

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
