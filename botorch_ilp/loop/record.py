"""The points that a run has proposed, and the results that it has been told.

A point is *pending* from when it is proposed until its result is told. A pending point is also *in
flight* if `ILPBO.run` is to evaluate it, rather than the caller of `ask`. It then has a *ticket*: a
positive number that identifies it, even where the same point is pending twice.
"""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
from torch import Tensor

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.loop.labels import Labels
from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.domain.rounding import same_value
from botorch_ilp.problem.status import Status

# Stands in `Record.tickets` for a pending point that is not in flight.
NO_TICKET = 0
# Stands for the index of the pending point, where a row matches none.
_NO_MATCH = -1


@dataclass(frozen=True)
class Step:
    """How one point after the starting ones was chosen.

    Attributes:
        margin: The Hamming distance that it had to keep from earlier points, after any lowering.
        value: Its acquisition value.
        bound: An acquisition value that no feasible point exceeds.
        gap: `bound - value`.
        certified: Whether it is proved optimal.
        seconds: The optimiser's time.
        point: Its `d` values, or `None` in a step that an older state holds.
        status: Whether it is proved optimal, or why not. It too is `None` in such a step.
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
    """A run's data. Each change makes a new record, so an interruption cannot leave half of one.

    Attributes:
        X: The `n x d` evaluated points, in the order in which they were told.
        Y: Their `n x m` outcomes: the objectives, and then the constraints, which hold where they
            are at most 0. A row with a value that is not finite has *failed*.
        pending: The `p x d` pending points, in the order in which they were proposed.
        cancelled: The `c x d` points that were pending and were given up.
        tickets: For each pending point, its ticket or `NO_TICKET`.
        steps: How each point after the starting ones was chosen.
        labels: The names of the columns, if pandas tables have given any.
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
        no_points = np.empty((0, d))
        no_outcomes = np.empty((0, num_outcomes))
        return cls(X=no_points, Y=no_outcomes, pending=no_points, cancelled=no_points)

    @property
    def num_points(self) -> int:
        """The number of evaluated and pending points."""
        return len(self.X) + len(self.pending)

    @property
    def in_flight(self) -> dict[int, Floats]:
        """The points in flight, by their tickets."""
        pairs = zip(self.tickets, self.pending, strict=True)
        return {ticket: x for ticket, x in pairs if ticket != NO_TICKET}

    @property
    def has_failed(self) -> Bools:
        """For each row, whether any outcome is NaN or infinite."""
        return ~np.all(np.isfinite(self.Y), axis=1)

    def has_violation(self, num_objectives: int) -> Bools:
        """For each row, whether a constraint is seen to be violated. It may have failed too."""
        constraint_values = self.Y[:, num_objectives:]
        return np.any(np.isfinite(constraint_values) & (constraint_values > 0), axis=1)

    def has_only_failed(self, num_objectives: int) -> Bools:
        """For each row, whether it failed with no violated constraint to explain that."""
        return self.has_failed & ~self.has_violation(num_objectives)

    def asked(self, x: Floats, step: Step | None) -> "Record":
        """Return the record with one more pending point. A starting point has no `step`."""
        steps = self.steps if step is None else (*self.steps, step)
        pending = np.vstack([self.pending, x])
        return replace(self, pending=pending, tickets=(*self.tickets, NO_TICKET), steps=steps)

    def told(self, X: Floats, Y: Floats) -> "Record":
        """Return the record with `k x d` more evaluated points, and their `k x m` outcomes.

        A row that matches a pending point ends its wait. It takes that point's exact values, which
        the caller may have rounded to another dtype.
        """
        matches = self._match_pending(X)
        is_matched = matches != _NO_MATCH
        X = X.copy()
        X[is_matched] = self.pending[matches[is_matched]]
        stays_pending = ~np.isin(np.arange(len(self.pending)), matches)
        return self._with_results(X, Y, stays_pending)

    def with_last_in_flight(self) -> "Record":
        """Return the record with a new ticket for the last pending point."""
        return replace(self, tickets=(*self.tickets[:-1], self.num_points))

    def with_ticket_result(self, ticket: int, Y: Floats) -> "Record":
        """Return the record with the `1 x m` outcomes of a point in flight.

        If the ticket's result is already recorded, it returns this very record.
        """
        stays_pending = np.array(self.tickets) != ticket
        if stays_pending.all():
            return self
        return self._with_results(self.pending[~stays_pending], Y, stays_pending)

    def with_cancelled(self, X: Floats) -> "Record":
        """Return the record with these `k x d` pending points cancelled."""
        matches = self._match_pending(X)
        is_unmatched = matches == _NO_MATCH
        if is_unmatched.any():
            row = int(is_unmatched.argmax())
            raise InvalidArgumentError(
                f"Row {row} of `X`, {X[row].tolist()}, is not pending, or not that often. Pass "
                "rows of `X_pending`, or no argument to cancel them all."
            )
        stays_pending = ~np.isin(np.arange(len(self.pending)), matches)
        # A new ticket is `num_points`, which now falls. Renumbering from 1 prevents a clash.
        tickets = tuple(
            NO_TICKET if ticket == NO_TICKET else number
            for number, ticket in enumerate(compress(self.tickets, stays_pending), start=1)
        )
        return replace(
            self,
            pending=self.pending[stays_pending],
            tickets=tickets,
            cancelled=np.vstack([self.cancelled, self.pending[matches]]),
        )

    def _match_pending(self, X: Floats) -> Ints:
        """Return the index of the pending point that each row of `X` equals, or `_NO_MATCH`.

        Each pending point is matched with one row at most.
        """
        matches = np.full(len(X), _NO_MATCH)
        if not len(self.pending):
            return matches
        is_available = np.ones(len(self.pending), dtype=bool)
        for row, x in enumerate(X):
            is_match = same_value(x, self.pending).all(axis=1) & is_available
            if is_match.any():
                matches[row] = is_match.argmax()
                is_available[matches[row]] = False
        return matches

    def _with_results(self, X: Floats, Y: Floats, stays_pending: Bools) -> "Record":
        return replace(
            self,
            X=np.vstack([self.X, X]),
            Y=np.concatenate([self.Y, Y]),
            pending=self.pending[stays_pending],
            tickets=tuple(compress(self.tickets, stays_pending)),
        )
