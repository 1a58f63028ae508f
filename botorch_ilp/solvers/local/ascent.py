"""Take the continuous values of many points uphill at once, by projected L-BFGS.

Each climber has its own memory and its own line search, and tries one point in each round. Steps
are measured in lengthscales, where the scorer knows them.
"""

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.problem.unreadable import NoGradientError
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.scorer import Scorer

_MEMORY, _MOST_ROUNDS = 6, 150
# In units: the first step, the longest in any column, the probe for limits, and the shortest step.
_FIRST, _LONGEST, _PROBE, _SHORTEST = 0.2, 1.0, 1e-5, 1e-7
# A climb ends once a step promises less than this share of its score, and of its gain so far.
ROUGH, FINE = 1e-4, 1e-9
# After each so many rounds, climbers leave whom so many such stretches would not take to the top.
_STRETCH, _HOPE = 4, 4.0


class Slopes:
    """A scorer's gradients on a domain, by differences where it has none."""

    def __init__(self, domain: Domain, scorer: Scorer) -> None:
        self.domain, self.scorer, self._has_gradients = domain, scorer, True

    def units(self, X: Floats) -> Floats:
        """Each column's lengthscale, if that is not far above its width. Zero where it is held."""
        widths = self.domain.scale.units(X) * self.domain.is_free(X)
        try:
            return widths / np.maximum(np.nan_to_num(widths * self.scorer.rates(X)), 0.5)
        except NoGradientError:
            return widths

    def at(self, X: Floats, units: Floats) -> tuple[Floats, Floats]:
        """The scores, and their slopes for a step of one unit. NaN counts as low and flat."""
        with np.errstate(all="ignore"):
            try:
                scores, gradients = (
                    self.scorer.gradients(X) if self._has_gradients else self._differences(X, units)
                )
            except NoGradientError:
                self._has_gradients = False
                return self.at(X, units)
            slopes = gradients * units
        return np.fmax(scores, -1e300), np.where(np.abs(slopes) < 1e150, slopes, 0.0)

    def _differences(self, X: Floats, units: Floats) -> tuple[Floats, Floats]:
        (rows, columns), gradients = np.nonzero(units), np.zeros(X.shape)
        steps = np.zeros((len(rows), X.shape[1]))
        steps[np.arange(len(rows)), columns] = (
            self.domain.scale.precision ** (1 / 3) * units[rows, columns]
        )
        ahead, behind = ((X[rows] + own).clip(*self.domain.space.bounds) for own in (steps, -steps))
        scores = self.scorer.scores(np.vstack([X, ahead, behind]))
        gradients[rows, columns] = np.subtract(*scores[len(X) :].reshape(2, -1)) / (
            ahead - behind
        ).sum(axis=1)
        return scores[: len(X)], gradients


def ascended(
    slopes: Slopes, starts: Floats, record: float, least_gain: float, budget: Budget
) -> tuple[Floats, Floats]:
    """Where each start ends, and its score there. Only the linear rows and the bounds are kept.

    `record` is the best score that is known elsewhere, and `least_gain` is for a climber above it.
    """
    climbers = _Climbers(slopes, starts)
    X, scores = starts.copy(), climbers.scores.copy()
    earlier = scores.copy()
    for number in range(1, _MOST_ROUNDS):
        is_going, rows = climbers.advance(record, least_gain), climbers.rows
        X[rows], scores[rows] = climbers.X, climbers.scores
        record = max(record, scores.max())
        if number % _STRETCH == 0:
            is_going &= (scores + _HOPE * (scores - earlier))[rows] >= record
            earlier = scores.copy()
        budget.report(None)
        if not (is_going.any() and budget.seconds_left):
            break
        climbers.keep(is_going)
    return X, scores


class _Climbers:
    """All arrays have a row for each climber.

    Attributes:
        tangents: The slopes, less what the bounds and the rows do not allow.
        steps: The latest steps that found a downward bend, the oldest first.
        bends: By how much the tangents fell along those.
        reach: The step for a unit of slope, where the memory knows no better.
        share: Of the next step, after failed ones.
    """

    def __init__(self, source: Slopes, X: Floats) -> None:
        self.source, self.domain = source, source.domain
        self.rows, self.X, self.units = np.arange(len(X)), X, source.units(X)
        self.low, self.high = self.domain.bounds_at(X)
        self.scores, self.slopes = source.at(X, self.units)
        self.first_scores, self.tangents = self.scores, self._tangents(X, self.slopes)
        self.steps, self.bends = np.zeros((2, len(X), _MEMORY, X.shape[1]))
        self.reach = _FIRST / (np.sqrt(_dots(self.tangents, self.tangents)) + 1e-300)
        self.share = np.ones(len(X))

    def keep(self, is_kept: Bools) -> None:
        if not is_kept.all():
            arrays = {name: own for name, own in vars(self).items() if isinstance(own, np.ndarray)}
            vars(self).update({name: own[is_kept] for name, own in arrays.items()})

    def advance(self, record: float, least_gain: float) -> Bools:
        """Try one step each. Returns which climbers can still gain."""
        direction = self._direction()
        sizes = np.abs(direction).max(axis=1) + 1e-300
        lengths = self.share * np.minimum(1.0, _LONGEST / sizes)
        hoped = lengths * _dots(self.tangents, direction)
        trial, step = self._moved(self.X, lengths[:, None] * direction)
        scores, slopes = self.source.at(trial, self.units)
        promised, gained = _dots(self.slopes, step), scores - self.scores
        is_taken = (gained > 1e-4 * promised.clip(min=0)) & self.domain.keeps_linear_rows(trial)

        # A step that the limits have turned downhill shows a memory that no longer fits.
        is_misled = ~is_taken & (promised <= 0) & self.steps.any(axis=(1, 2))
        self.steps[is_misled] = 0.0
        parabola = promised / (2 * np.maximum(promised - gained, 1e-300))
        self.share = np.where(is_taken | is_misled, 1.0, self.share * parabola.clip(0.1, 0.5))
        self._take(is_taken, trial, scores, slopes, step)
        least = np.minimum(np.abs(self.scores), self.scores - self.first_scores)
        least *= np.where(self.scores >= max(record, self.scores.max()), least_gain, ROUGH)
        return (hoped > least) & (lengths * sizes > _SHORTEST)

    def _take(
        self, is_taken: Bools, X: Floats, scores: Floats, slopes: Floats, step: Floats
    ) -> None:
        tangents, rows = self._tangents(X, slopes), is_taken[:, None]
        bend = (self.tangents - tangents) * (step != 0)
        curvature, squares = _dots(step, bend), _dots(bend, bend)
        is_bent = (
            is_taken & (curvature > 1e-8 * np.sqrt(squares * _dots(step, step))) & (squares > 0)
        )
        for memory, latest in (self.steps, step), (self.bends, bend):
            memory[is_bent] = np.concatenate([memory[is_bent, 1:], latest[is_bent, None]], axis=1)
        self.steps[is_taken & ~is_bent] = 0.0
        self.reach = np.where(is_taken, 4 * self.reach.clip(max=1e300), self.reach)
        self.reach[is_bent] = curvature[is_bent] / squares[is_bent]
        self.X, self.scores = np.where(rows, X, self.X), np.where(is_taken, scores, self.scores)
        self.slopes = np.where(rows, slopes, self.slopes)
        self.tangents = np.where(rows, tangents, self.tangents)

    def _direction(self) -> Floats:
        """The two loops of L-BFGS, in the columns that no bound holds."""
        is_open = (self.tangents != 0)[:, None]
        steps, bends = self.steps * is_open, self.bends * is_open
        curvatures = np.einsum("nmd,nmd->nm", steps, bends)
        weights = 1 / np.where(curvatures > 1e-300, curvatures, np.inf)
        used, direction, shares = np.flatnonzero(weights.any(axis=0)), self.tangents.copy(), {}
        for m in used[::-1]:
            shares[m] = weights[:, m] * _dots(steps[:, m], direction)
            direction -= shares[m][:, None] * bends[:, m]
        direction *= self.reach[:, None]
        for m in used:
            direction += (shares[m] - weights[:, m] * _dots(bends[:, m], direction))[
                :, None
            ] * steps[:, m]
        return np.nan_to_num(direction, posinf=0.0, neginf=0.0)

    def _tangents(self, X: Floats, slopes: Floats) -> Floats:
        if not self.domain.has_continuous_rows:
            low, high = self.low, self.high
            return slopes * np.where(slopes > 0, high > X, low < X)
        sizes = (np.abs(slopes).max(axis=1, keepdims=True) + 1e-300) / _PROBE
        return self._moved(X, slopes / sizes)[1] * sizes

    def _moved(self, X: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """The nearest allowed points, and the steps that reach those."""
        moved = projected(
            self.domain, X + steps * self.units, self.units, np.array([self.low, self.high])
        )
        return moved, (moved - X) / (self.units + 1e-300)


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("nd,nd->n", first, second)
