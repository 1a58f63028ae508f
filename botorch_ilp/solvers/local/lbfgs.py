"""Maximise over the continuous columns from many starts at once, by projected L-BFGS.

Each start has its own memory and its own backtracking line search, and tries one point in each
iteration, so the function is called on batches. Trial points are projected onto the bounds and the
linear constraints. Steps are measured in the units of `ScaledGradients`. See Nocedal and Wright,
"Numerical Optimization" (2006), sections 7.2 and 3.5.
"""

import numpy as np

from botorch_ilp.problem.arrays import Bools, Floats
from botorch_ilp.problem.domain.projection import projected
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.gradients import ScaledGradients

# A start ends once a step promises less than this share of its score, and of its gain so far.
ROUGH_TOLERANCE = 1e-4
# The usual such share for the start that is in the lead.
FINE_TOLERANCE = 1e-9

# The latest steps from which the curvature is estimated.
_MEMORY = 6
_MAX_ITERATIONS = 150
# The length of the first step, in units.
_FIRST_STEP = 0.2
# The longest step in any one column.
_MAX_STEP = 1.0
# A start ends when its step is shorter than this.
_MIN_STEP = 1e-7
# The step that is projected to find out which directions the linear constraints allow.
_PROBE_STEP = 1e-5
# A step is taken if it gains this share of what the gradient promises (Armijo's condition).
_SUFFICIENT_GAIN = 1e-4
# A step that fails shrinks to the peak of a parabola, but by a factor within these limits.
_BACKTRACK_LIMITS = 0.1, 0.5
# A step and its change of gradient are remembered if the cosine between them is above this.
_MIN_CURVATURE_COSINE = 1e-8
# After a step that shows no such curvature, the next one is this many times as long.
_STEP_GROWTH = 4
# Iterations between two checks for starts that have fallen behind.
_CHECK_INTERVAL = 4
# A start is dropped if, at its latest pace, it needs more intervals than this to catch up.
_MAX_INTERVALS_BEHIND = 4.0


def maximise(
    gradients: ScaledGradients, starts: Floats, best_known: float, tolerance: float, budget: Budget
) -> tuple[Floats, Floats]:
    """Where each of `n x d` starts ends, and its score there. Nonlinear constraints are ignored.

    `best_known` is the best score that is known elsewhere. A start above it and above all others
    is held to `tolerance`.
    """
    active = _ActiveStarts(gradients, starts)
    X = starts.copy()
    scores = active.scores.copy()
    scores_at_last_check = scores.copy()
    for iteration in range(1, _MAX_ITERATIONS):
        goes_on = active.iterate(best_known, tolerance)
        X[active.rows] = active.X
        scores[active.rows] = active.scores
        best_known = max(best_known, scores.max())
        if iteration % _CHECK_INTERVAL == 0:
            forecasts = scores + _MAX_INTERVALS_BEHIND * (scores - scores_at_last_check)
            goes_on &= forecasts[active.rows] >= best_known
            scores_at_last_check = scores.copy()
        budget.report(None)
        if not (goes_on.any() and budget.seconds_left):
            break
        active.keep(goes_on)
    return X, scores


class _ActiveStarts:
    """The state of the `n` starts that go on. Every array has a row for each.

    Attributes:
        rows: Their numbers among all the starts.
        projected_grad: `n x d`, the gradient less what the bounds and constraints do not allow.
        steps: `n x memory x d`, the latest steps along which the score was concave, oldest first.
        grad_drops: Likewise, by how much the projected gradient fell along each.
        scaling: The step for a unit of gradient, where the memory knows no better.
        step_share: The share of the full step to try next. It is below 1 after failed steps.
    """

    def __init__(self, gradients: ScaledGradients, X: Floats) -> None:
        self._gradients = gradients
        self._domain = gradients.domain
        n, d = X.shape
        self.rows = np.arange(n)
        self.X = X
        self.units = gradients.units(X)
        self.low, self.high = self._domain.bounds_at(X)
        self.scores, self.grad = gradients.at(X, self.units)
        self.first_scores = self.scores
        self.projected_grad = self._projected_grad(X, self.grad)
        self.steps = np.zeros((n, _MEMORY, d))
        self.grad_drops = np.zeros((n, _MEMORY, d))
        norms = np.sqrt(_dots(self.projected_grad, self.projected_grad))
        self.scaling = _FIRST_STEP / (norms + 1e-300)
        self.step_share = np.ones(n)

    def keep(self, is_kept: Bools) -> None:
        if is_kept.all():
            return
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                setattr(self, name, value[is_kept])

    def iterate(self, best_known: float, tolerance: float) -> Bools:
        """Try one step each. Returns which starts can still gain."""
        direction = self._direction()
        sizes = np.abs(direction).max(axis=1) + 1e-300
        lengths = self.step_share * np.minimum(1.0, _MAX_STEP / sizes)
        promised_unprojected = lengths * _dots(self.projected_grad, direction)
        trial, step = self._moved(self.X, lengths[:, None] * direction)
        scores, grad = self._gradients.at(trial, self.units)
        promised = _dots(self.grad, step)
        gained = scores - self.scores
        is_taken = gained > _SUFFICIENT_GAIN * promised.clip(min=0)
        is_taken &= self._domain.keeps_linear_rows(trial)

        # A step that the projection has turned downhill shows a memory that no longer fits.
        is_misled = ~is_taken & (promised <= 0) & self.steps.any(axis=(1, 2))
        self.steps[is_misled] = 0.0
        parabola_peak = promised / (2 * np.maximum(promised - gained, 1e-300))
        shorter = self.step_share * parabola_peak.clip(*_BACKTRACK_LIMITS)
        self.step_share = np.where(is_taken | is_misled, 1.0, shorter)
        self._take(is_taken, trial, scores, grad, step)

        is_leading = self.scores >= max(best_known, self.scores.max())
        min_gain = np.minimum(np.abs(self.scores), self.scores - self.first_scores)
        min_gain *= np.where(is_leading, tolerance, ROUGH_TOLERANCE)
        return (promised_unprojected > min_gain) & (lengths * sizes > _MIN_STEP)

    def _take(self, is_taken: Bools, X: Floats, scores: Floats, grad: Floats, step: Floats) -> None:
        """Move the starts whose steps are taken, and update their memories."""
        projected_grad = self._projected_grad(X, grad)
        grad_drop = (self.projected_grad - projected_grad) * (step != 0)
        curvature = _dots(step, grad_drop)
        squared_drop = _dots(grad_drop, grad_drop)
        min_curvature = _MIN_CURVATURE_COSINE * np.sqrt(squared_drop * _dots(step, step))
        is_concave = is_taken & (curvature > min_curvature) & (squared_drop > 0)
        for memory, latest in (self.steps, step), (self.grad_drops, grad_drop):
            kept = memory[is_concave, 1:]
            memory[is_concave] = np.concatenate([kept, latest[is_concave, None]], axis=1)
        self.steps[is_taken & ~is_concave] = 0.0
        self.scaling = np.where(is_taken, _STEP_GROWTH * self.scaling.clip(max=1e300), self.scaling)
        self.scaling[is_concave] = curvature[is_concave] / squared_drop[is_concave]

        has_moved = is_taken[:, None]
        self.X = np.where(has_moved, X, self.X)
        self.scores = np.where(is_taken, scores, self.scores)
        self.grad = np.where(has_moved, grad, self.grad)
        self.projected_grad = np.where(has_moved, projected_grad, self.projected_grad)

    def _direction(self) -> Floats:
        """`n x d`: the two-loop recursion of L-BFGS, in the columns that no bound holds."""
        is_free = (self.projected_grad != 0)[:, None]
        steps = self.steps * is_free
        drops = self.grad_drops * is_free
        curvatures = np.einsum("nmd,nmd->nm", steps, drops)
        rho = 1 / np.where(curvatures > 1e-300, curvatures, np.inf)
        used = np.flatnonzero(rho.any(axis=0))
        direction = self.projected_grad.copy()
        alphas = {}
        for m in used[::-1]:
            alphas[m] = rho[:, m] * _dots(steps[:, m], direction)
            direction -= alphas[m][:, None] * drops[:, m]
        direction *= self.scaling[:, None]
        for m in used:
            beta = rho[:, m] * _dots(drops[:, m], direction)
            direction += (alphas[m] - beta)[:, None] * steps[:, m]
        return np.nan_to_num(direction, posinf=0.0, neginf=0.0)

    def _projected_grad(self, X: Floats, grad: Floats) -> Floats:
        if not self._domain.has_continuous_rows:
            return grad * np.where(grad > 0, self.high > X, self.low < X)
        sizes = (np.abs(grad).max(axis=1, keepdims=True) + 1e-300) / _PROBE_STEP
        return self._moved(X, grad / sizes)[1] * sizes

    def _moved(self, X: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """The allowed points that are nearest to where `steps` lead, and the steps to those."""
        bounds = np.array([self.low, self.high])
        moved = projected(self._domain, X + steps * self.units, self.units, bounds)
        return moved, (moved - X) / (self.units + 1e-300)


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("nd,nd->n", first, second)
