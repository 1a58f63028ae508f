"""What a neighbourhood is, and the one loop that climbs in any of them."""

from abc import ABC, abstractmethod

from botorch_ilp.problem.arrays import Floats, row_keys
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.state import SearchState

# `n x d` points, and their `n` scores.
Scored = tuple[Floats, Floats]


class Neighbourhood(ABC):
    """Many climbs advance at once, so that a slow function is called on large batches.

    Attributes:
        visited: The keys of the points that it has been searched from, so that none is twice.
    """

    def __init__(self, state: SearchState) -> None:
        self.state = state
        self.visited: set[int] = set()

    @abstractmethod
    def step(self, X: Floats, scores: Floats, budget: Budget) -> Scored:
        """Search around these points. Returns those from which to go on, or none at the end.

        Every point that it scores enters the archive.
        """

    def climb(self, X: Floats, budget: Budget) -> None:
        """Take steps until none helps. The first is taken whatever the time."""
        archive = self.state.archive
        scores = archive.scores(X, budget)
        for number in range(budget.settings.max_climb_steps):
            if not len(X) or (number and not budget.seconds_left):
                return
            best_before = archive.best_score
            X, scores = self.step(X, scores, budget)
            if archive.best_score > best_before:
                self.state.winner = type(self).__name__

    def visit(self, X: Floats, scores: Floats) -> Scored:
        """The distinct points that have not been visited. From now on they have."""
        keys = row_keys(X).tolist()
        row_by_key = {key: row for row, key in enumerate(keys) if key not in self.visited}
        self.visited.update(row_by_key)
        rows = list(row_by_key.values())
        return X[rows], scores[rows]

    def best_if_above(self, score: float) -> Scored:
        """The archive's best point if it has gained enough on `score`, and otherwise none."""
        X, scores = self.state.archive.best(1)
        return (X, scores) if scores[0] > score + self.state.min_gain else (X[:0], scores[:0])
