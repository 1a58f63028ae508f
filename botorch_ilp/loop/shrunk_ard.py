"""Fit a lengthscale for each column, shrunk towards a shared one by as much as the data allow.

The logarithms of the columns' weights are normal around a shared value. Newton's method finds the
most probable ones, and MacKay's update finds their spread from the same curvature. The prior's
mean and variance have closed forms. The start is fixed, so a fit depends on its data alone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.gp.kernel import Profile, decay, matern_five_halves

# The mean and deviation of a normal prior on the log of the noise, as a share of the variance.
_NOISE_PRIOR = -5.0, 2.0
_LEAST_NOISE = 1e-6
# How many columns the guess at the log weights' spread counts for.
_GUESS_WEIGHT = 2.0
_MOST_STEPS, _LONGEST_STEP, _SMALL_GAIN = 15, 1.5, 0.01


class WeightPrior(NamedTuple):
    """The mean and deviation of the log of the weights' sum, and a guess at their logs' spread."""

    mean: float
    deviation: float
    spread: float


_FOR_BITS, _FOR_LETTERS, _LETTERS = WeightPrior(0.3, 1.0, 1.0), WeightPrior(-0.7, 0.5, 0.4), 20


def weight_prior(categories: Ints) -> WeightPrior:
    """By each column's number of unordered values, which is 0 for an ordered column.

    A column of `k` values has `k - 1` effects to learn, and a pair of them `(k - 1)^2`. With many,
    a loop sees most values once or twice. Its data then cannot tell interactions from single
    effects, and a free fit takes every lone peak for roughness, which teaches it nothing. So the
    more values there are, the more firmly the prior holds the model near an additive one.
    """
    share = ((categories.clip(2, _LETTERS) - 2) / (_LETTERS - 2)).mean()
    return WeightPrior(*np.add(_FOR_BITS, share * np.subtract(_FOR_LETTERS, _FOR_BITS)))


@dataclass(frozen=True, eq=False)
class Shape:
    """A kernel's profile at `stretch * q`, and its derivative."""

    profile: Profile
    slope: Profile
    stretch: float


def _matern_slope(q: Floats) -> Floats:
    return -(1 + np.sqrt(q)) * np.exp(-np.sqrt(q)) / 6


EXPONENTIAL = Shape(decay, lambda q: -decay(q), 1.0)
MATERN = Shape(matern_five_halves, _matern_slope, 10.0)


@dataclass(frozen=True, eq=False)
class ArdFit:
    """`y ~ N(mean, scale * (profile(q) + noise * I))`, where `q` adds up over the columns."""

    weights: Floats
    noise: float
    mean: float
    scale: float


def fit_shrunk_ard(X: Floats, y: Floats, categories: Ints, shape: Shape) -> ArdFit:
    """Ordered columns run from 0 to 1, and `y` is standardised. Any two categories are 1 apart."""
    d, prior = X.shape[1], weight_prior(categories)
    logs = np.append(np.full(d, prior.mean - np.log(d)), _NOISE_PRIOR[0])
    centre, spread, features = logs.copy(), prior.spread, _Features(X, categories > 0)
    current = _Likelihood(features, shape, y, logs)
    for _ in range(_MOST_STEPS):
        gradient, curvature = current.derivatives()
        precision = _prior_precision(d, spread, prior)
        covariance = np.linalg.inv(curvature + precision).astype(float)
        step = -covariance @ (gradient + precision @ (logs - centre))
        step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
        before = current.loss + (logs - centre) @ precision @ (logs - centre) / 2
        for moved in logs + step, logs + step / 3, logs + step / 10:
            trial = _Likelihood(features, shape, y, moved)
            gain = before - trial.loss - (moved - centre) @ precision @ (moved - centre) / 2
            if gain > 0:
                logs, current = moved, trial
                break
        if not gain > _SMALL_GAIN:
            break
        spread = _renewed_spread(logs[:d], covariance[:d, :d], spread, prior)
    return ArdFit(shape.stretch * np.exp(logs[:d]), current.noise, current.mean, current.scale)


def _prior_precision(d: int, spread: float, prior: WeightPrior) -> Floats:
    precision, shared = np.zeros((d + 1, d + 1)), np.full((d, d), 1 / d)
    precision[:d, :d] = (np.eye(d) - shared) / spread**2 + shared / (d * prior.deviation**2)
    precision[d, d] = _NOISE_PRIOR[1] ** -2
    return precision


def _renewed_spread(logs: Floats, covariance: Floats, spread: float, prior: WeightPrior) -> float:
    """Their scatter, over the number of directions that the data have determined."""
    d = len(logs)
    determined = d - 1 - (np.trace(covariance) - covariance.sum() / d) / spread**2
    scatter = d * logs.var() + _GUESS_WEIGHT * prior.spread**2
    return float(np.sqrt(scatter / (determined + _GUESS_WEIGHT)))


class _Features:
    """Coordinates in which each column's distance is Euclidean, so sums are matrix products."""

    def __init__(self, X: Floats, is_categorical: Bools) -> None:
        blocks = [
            (x[:, None] == np.unique(x)) / np.sqrt(2) if is_category else x[:, None]
            for x, is_category in zip(X.T, is_categorical, strict=True)
        ]
        sizes = [block.shape[1] for block in blocks]
        self.values = np.hstack(blocks)
        self.owners = np.repeat(np.eye(len(blocks)), sizes, axis=0)

    def distances(self, weights: Floats) -> Floats:
        products = (self.values * (self.owners @ weights)) @ self.values.T
        squares = products.diagonal()
        return (squares[:, None] + squares - 2 * products).clip(min=0)

    def row_sums(self, matrix: Floats) -> Floats:
        """`n x d`: the row sums of `matrix` times each column's squared distances."""
        values, squares = self.values, self.values**2
        own = squares * matrix.sum(axis=1, keepdims=True) - 2 * values * (matrix @ values)
        return own @ self.owners + matrix @ (squares @ self.owners)


class _Likelihood:
    """`loss` is the negative log likelihood less a constant, at the best mean and scale."""

    def __init__(self, features: _Features, shape: Shape, y: Floats, logs: Floats) -> None:
        self.features, self.factors = features, np.exp(logs)
        self.shape, self.q = shape, shape.stretch * features.distances(self.factors[:-1])
        self.noise = float(self.factors[-1] + _LEAST_NOISE)
        matrix = shape.profile(self.q) + self.noise * np.eye(len(y))
        self.factor = lapack.dpotrf(matrix, lower=True)[0]
        solved = lapack.dpotrs(self.factor, np.column_stack([y, np.ones(len(y))]), lower=True)[0]
        self.mean = float(solved[:, 0].sum() / solved[:, 1].sum())
        self.alpha = solved[:, 0] - self.mean * solved[:, 1]
        # One imagined residual of unit size keeps the scale of equal outcomes above zero.
        self.scale = float((self.alpha @ (y - self.mean) + 1) / (len(y) + 1))
        self.loss = (len(y) + 1) * np.log(self.scale) / 2 + np.log(self.factor.diagonal()).sum()

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient in the logs, and the average information, which stands for the Hessian."""
        alpha, slopes = self.alpha, self.shape.stretch * self.shape.slope(self.q)
        lower = lapack.dpotri(self.factor, lower=True)[0]
        inverse = lower + lower.T - np.diag(lower.diagonal())
        traces = np.append(self.features.row_sums(inverse * slopes).sum(axis=0), np.trace(inverse))
        changes = np.column_stack([self.features.row_sums(slopes * alpha), alpha]) * self.factors
        misfits = alpha @ changes / self.scale
        information = changes.T @ inverse @ changes / self.scale
        information -= np.outer(misfits, misfits) / (len(alpha) + 1)
        return (traces * self.factors - misfits) / 2, information / 2
