"""What a run has asked for and been told."""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
from torch import Tensor

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.labels import Labels
from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.domain.region import same_value
from botorch_ilp.problem.status import Status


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
        point: Its `d` values. Like the next, it is `None` in a step that an older state holds.
        status: Whether it is proved optimal, or why not.
    """

    margin: int
    value: float
    bound: float
    gap: float
    certified: bool
    seconds: float
    point: Tensor | None = field(default=None, compare=False)
    status: Status | None = None


@dataclass(frozen=True, eq=False)
class Record:
    """`Y` has a column for each objective, and then one for each constraint.

    Never changed in place, so that an interruption leaves either the old one or the new.

    `tickets` has a number for each pending point: 0 if `ask` gave it out, and one of its own if
    `run` is to evaluate it. `cancelled` holds the pending points that were given up.
    """

    X: Floats
    Y: Floats
    pending: Floats
    cancelled: Floats
    tickets: tuple[int, ...] = ()
    steps: tuple[Step, ...] = ()
    labels: Labels = field(default_factory=Labels)

    @classmethod
    def empty(cls, d: int, num_outcomes: int) -> "Record":
        none = np.empty((0, d))
        return cls(X=none, Y=np.empty((0, num_outcomes)), pending=none, cancelled=none)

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

    def asked(self, x: Floats, step: Step | None) -> "Record":
        steps = self.steps if step is None else (*self.steps, step)
        pending = np.vstack([self.pending, x])
        return replace(self, pending=pending, tickets=(*self.tickets, 0), steps=steps)

    def launched(self) -> "Record":
        """With the last pending point in flight."""
        return replace(self, tickets=(*self.tickets[:-1], self.num_points))

    def told(self, X: Floats, Y: Floats) -> "Record":
        """A row that answers a pending point takes that point's values, whatever its own dtype."""
        answered = self._matches(X)
        X = X.copy()
        X[answered >= 0] = self.pending[answered[answered >= 0]]
        return self._extended(X, Y, ~np.isin(np.arange(len(self.pending)), answered))

    def without_pending(self, X: Floats) -> "Record":
        """With these pending points cancelled."""
        matches = self._matches(X)
        if (matches < 0).any():
            row = int(matches.argmin())
            raise InvalidArgumentError(
                f"Row {row} of `X`, {X[row].tolist()}, is not pending, or not that often. Pass "
                "rows of `X_pending`, or no argument to cancel them all."
            )
        is_open = ~np.isin(np.arange(len(self.pending)), matches)
        # A new ticket is the number of points, so the old ones must be renumbered below that.
        kept = compress(self.tickets, is_open)
        tickets = tuple(number if ticket else 0 for number, ticket in enumerate(kept, start=1))
        cancelled = np.vstack([self.cancelled, self.pending[matches]])
        return replace(self, pending=self.pending[is_open], tickets=tickets, cancelled=cancelled)

    def _matches(self, X: Floats) -> Ints:
        """The pending point that each row is, or -1. Each pending point serves one row at most."""
        is_open = np.ones(len(self.pending), dtype=bool)
        matches = np.full(len(X), -1)
        for row, x in enumerate(X) if len(self.pending) else ():
            if (is_same := same_value(x, self.pending).all(axis=1) & is_open).any():
                matches[row] = is_same.argmax()
                is_open[matches[row]] = False
        return matches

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
