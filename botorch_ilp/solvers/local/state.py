"""What the neighbourhoods of one local search share."""

import numpy as np

from botorch_ilp.lazy import cached_property
from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.solvers.local.archive import Archive
from botorch_ilp.solvers.local.gradients import ScaledGradients
from botorch_ilp.solvers.local.moves import Moves
from botorch_ilp.solvers.local.neighbours import Neighbours
from botorch_ilp.solvers.local.scorer import Scorer

# The spread of the scores is measured over this many of the best points.
_POINTS_IN_SPREAD = 256
# With continuous columns, a gain counts only if it is above this share of that spread.
_MIN_GAIN_SHARE = 1e-4
# Two points lie on one peak if they are within this share of every continuous column's width.
_SAME_PEAK_SHARE = 0.03


class SearchState:
    """`winner` names the outermost neighbourhood that last raised the best score."""

    def __init__(self, domain: Domain, scorer: Scorer, seed: int) -> None:
        self.domain = domain
        self.scorer = scorer
        self.archive = Archive(domain, scorer)
        self.gradients = ScaledGradients(domain, scorer)
        self.winner = "a start"
        self.rng = np.random.default_rng(seed)

    @cached_property
    def moves(self) -> Moves:
        return Moves(self.domain)

    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours(self.moves, self.archive, self.rng)

    @property
    def spread(self) -> float:
        """About how much the scores of good points vary. It is positive and finite."""
        _, scores = self.archive.best(_POINTS_IN_SPREAD)
        spread = np.nan_to_num(scores[0] - scores[-1])
        return float(np.clip(spread, 1e-6 * abs(scores[0]), 1e50)) or 1.0

    @property
    def min_gain(self) -> float:
        """The least rise of the best score for which a costly neighbourhood is searched again."""
        return _MIN_GAIN_SHARE * self.spread if self.domain.space.continuous else 0.0

    def is_on_another_peak(self, X: Floats, x: Floats) -> Bools:
        """For each row of `X`, whether it differs from `x` in a discrete column, or lies far."""
        is_far = np.abs(X - x) > _SAME_PEAK_SHARE * self.domain.scale.widths
        return np.asarray(is_far.any(axis=-1))
