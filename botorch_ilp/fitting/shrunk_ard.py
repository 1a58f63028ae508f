"""Fit a GP with a lengthscale for each column (ARD), shrunk towards a shared lengthscale.

The model is `y ~ N(mean, scale * (profile(q) + noise * I))`. For two points, `q` is the sum over
the columns of a *weight* times the squared distance in that column, so a weight is an inverse
squared lengthscale. The *profile* is the kernel as a function of `q`.

The log weights have a normal prior around a shared value. Its standard deviation, the *spread*,
is learnt too, so that the lengthscales differ only as far as the data call for it. Each iteration
takes a Newton step towards the most probable weights and noise, and then re-estimates the spread
from the same curvature (MacKay, 1992, "Bayesian interpolation"). The mean and the scale have closed
forms. The start is fixed, so a fit depends on its data alone.

`log_parameters` always holds the `d` log weights and then the log noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from botorch_ilp.fitting import profiles
from botorch_ilp.fitting.likelihood import MarginalLikelihood
from botorch_ilp.fitting.pairs import Features
from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.gp.kernel import Profile, decay, matern_five_halves

# The mean of the normal prior on the log noise. The noise is a variance, relative to the scale.
_LOG_NOISE_MEAN = -5.0
# The standard deviation of the normal prior on the log noise.
_LOG_NOISE_STD = 2.0
# Added to the noise, to keep the kernel matrix positive definite.
_MIN_NOISE = 1e-6
# When the spread is re-estimated, the prior's guess at it counts as this many columns.
_SPREAD_PSEUDO_COUNT = 2.0
# The largest number of Newton steps.
_MAX_ITERATIONS = 15
# The largest change of any log parameter in one Newton step.
_MAX_STEP = 1.5
# The line search divides the Newton step by each of these in turn, until the posterior improves.
_STEP_DIVISORS = (1, 3, 10)
# The fit ends once a step raises the log posterior by no more than this.
_MIN_IMPROVEMENT = 0.01


class WeightPrior(NamedTuple):
    """The prior on the weights.

    Attributes:
        mean: The mean of the log of the weights' sum, were all weights the shared one.
        std: The standard deviation of that logarithm.
        spread: A first guess at the standard deviation of the log weights around the shared one.
    """

    mean: float
    std: float
    spread: float


# The prior for columns that are ordered or have two categories.
_BINARY_PRIOR = WeightPrior(mean=0.3, std=1.0, spread=1.0)
# The prior for columns of `_MANY_CATEGORIES` or more.
_MANY_CATEGORIES_PRIOR = WeightPrior(mean=-0.7, std=0.5, spread=0.4)
# The number of categories beyond which the prior no longer changes.
_MANY_CATEGORIES = 20


def weight_prior(num_categories: Ints) -> WeightPrior:
    """Interpolate the prior by the `d` columns' numbers of categories, 0 for an ordered column.

    A column of `k` categories has `k - 1` effects to learn, and a pair of them `(k - 1)^2`. With
    many, a loop sees most categories once or twice. Its data then cannot tell interactions from
    main effects, and an unregularised fit explains every isolated good result by short
    lengthscales, which predict nothing. So the more categories there are, the more firmly the prior
    holds the weights small, where the model is nearly additive.
    """
    fraction = ((num_categories.clip(2, _MANY_CATEGORIES) - 2) / (_MANY_CATEGORIES - 2)).mean()
    difference = np.subtract(_MANY_CATEGORIES_PRIOR, _BINARY_PRIOR)
    return WeightPrior(*np.add(_BINARY_PRIOR, fraction * difference))


@dataclass(frozen=True, eq=False)
class KernelFamily:
    """The kernel `profile(weight_factor * q)`.

    Attributes:
        profile: The kernel as a function of the weighted sum of squared distances.
        with_derivative: The same function, which gives its derivative too.
        weight_factor: Multiplies every weight, so that one prior suits each family.
    """

    profile: Profile
    with_derivative: profiles.Profile
    weight_factor: float


# The kernel `exp(-q)`.
EXPONENTIAL = KernelFamily(decay, profiles.exponential, weight_factor=1.0)
# The Matérn 5/2 kernel.
MATERN = KernelFamily(matern_five_halves, profiles.matern_five_halves, weight_factor=10.0)


@dataclass(frozen=True, eq=False)
class ArdFit:
    """The fitted `y ~ N(mean, scale * (profile(q) + noise * I))`.

    The `d` weights include the family's `weight_factor`.
    """

    weights: Floats
    noise: float
    mean: float
    scale: float


def fit_shrunk_ard(X: Floats, y: Floats, num_categories: Ints, family: KernelFamily) -> ArdFit:
    """Return the most probable hyperparameters.

    Args:
        X: `n x d` points. Ordered columns run from 0 to 1. Any two categories count as 1 apart.
        y: Their `n` standardised outcomes.
        num_categories: For each column, its number of categories, or 0 if it is ordered.
        family: The kernel.
    """
    d = X.shape[1]
    features = Features(X, is_categorical=num_categories > 0)
    prior = weight_prior(num_categories)
    prior_mean = np.append(np.full(d, prior.mean - np.log(d)), _LOG_NOISE_MEAN)
    spread = prior.spread
    log_parameters = prior_mean.copy()
    likelihood = _Likelihood(features, family, y, log_parameters)

    for _ in range(_MAX_ITERATIONS):
        gradient, information = likelihood.derivatives()
        precision = _prior_precision(d, spread, prior)
        # The covariance of the Laplace approximation to the posterior of the log parameters.
        covariance = np.linalg.inv(information + precision).astype(float)
        step = -covariance @ (gradient + precision @ (log_parameters - prior_mean))
        step /= max(1.0, np.abs(step).max() / _MAX_STEP)

        posterior_loss = likelihood.loss + _prior_loss(log_parameters, prior_mean, precision)
        for divisor in _STEP_DIVISORS:
            trial_parameters = log_parameters + step / divisor
            trial = _Likelihood(features, family, y, trial_parameters)
            trial_prior_loss = _prior_loss(trial_parameters, prior_mean, precision)
            improvement = posterior_loss - trial.loss - trial_prior_loss
            if improvement > 0:
                log_parameters = trial_parameters
                likelihood = trial
                break
        if not improvement > _MIN_IMPROVEMENT:  # NaN ends the fit too.
            break
        spread = _reestimated_spread(log_parameters[:d], covariance[:d, :d], spread, prior)

    return ArdFit(
        weights=family.weight_factor * np.exp(log_parameters[:d]),
        noise=likelihood.noise,
        mean=likelihood.mean,
        scale=likelihood.scale,
    )


def _prior_loss(log_parameters: Floats, prior_mean: Floats, precision: Floats) -> float:
    """The negative log density of the normal prior, less a constant."""
    offset = log_parameters - prior_mean
    return float(offset @ precision @ offset / 2)


def _prior_precision(d: int, spread: float, prior: WeightPrior) -> Floats:
    """Return the `(d + 1) x (d + 1)` precision matrix of the prior on the log parameters.

    The average of the log weights has the standard deviation `prior.std`, and their differences
    from it have `spread`. The log noise is independent of them.
    """
    averaging = np.full((d, d), 1 / d)
    centring = np.eye(d) - averaging
    precision = np.zeros((d + 1, d + 1))
    precision[:d, :d] = centring / spread**2 + averaging / (d * prior.std**2)
    precision[d, d] = _LOG_NOISE_STD**-2
    return precision


def _reestimated_spread(
    log_weights: Floats, covariance: Floats, spread: float, prior: WeightPrior
) -> float:
    """Return the next spread, given the `d` log weights and their `d x d` posterior covariance.

    By MacKay's update, its square is the log weights' sum of squares around their average, divided
    by the effective number of parameters: how many of their `d - 1` differences the data determine.
    """
    d = len(log_weights)
    centred_trace = np.trace(covariance) - covariance.sum() / d
    num_determined = d - 1 - centred_trace / spread**2
    sum_of_squares = d * log_weights.var() + _SPREAD_PSEUDO_COUNT * prior.spread**2
    return float(np.sqrt(sum_of_squares / (num_determined + _SPREAD_PSEUDO_COUNT)))


class _Likelihood:
    """The marginal likelihood at some log parameters, with the mean and the scale at their best.

    With `K = profile(q) + noise * I`, the negative log likelihood less a constant is

        loss = ((n + 1) * log(scale) + log|K|) / 2.

    The `n + 1` counts one imagined residual of unit size, which keeps the scale above zero when all
    outcomes are equal.
    """

    def __init__(
        self, features: Features, family: KernelFamily, y: Floats, log_parameters: Floats
    ) -> None:
        n = len(y)
        self.features = features
        self.parameters = np.exp(log_parameters)
        self.noise = float(self.parameters[-1] + _MIN_NOISE)
        q = family.weight_factor * features.squared_distances(self.parameters[:-1])  # n x n
        correlations, derivatives = family.with_derivative(q)
        self.dK_dq = family.weight_factor * derivatives

        K = correlations + self.noise * np.eye(n)
        self._at_unit_scale = MarginalLikelihood(K, y, fits_mean=True)
        self.mean = self._at_unit_scale.mean
        self.scale = (self._at_unit_scale.quadratic_form + 1) / (n + 1)
        self.loss = ((n + 1) * np.log(self.scale) + self._at_unit_scale.log_determinant) / 2

    def derivatives(self) -> tuple[Floats, Floats]:
        """Return the loss's `d + 1` gradient, and a `(d + 1) x (d + 1)` stand-in for its Hessian.

        Let `dK_j` be the derivative of `K` in log parameter `j`. The gradient is

            (trace(K^-1 dK_j) - alpha^T dK_j alpha / scale) / 2.

        The stand-in is the average information matrix (Gilmour, Thompson and Cullis, 1995),
        `alpha^T dK_i K^-1 dK_j alpha / (2 scale)`, less a term of rank one for the fitted scale.
        """
        alpha = self._at_unit_scale.alpha
        dK_dq = self.dK_dq
        lower = self._at_unit_scale.lower_inverse()
        K_inverse = lower + lower.T - np.diag(lower.diagonal())

        # The factor `self.parameters` turns derivatives in the parameters into ones in their logs.
        weight_traces = self.features.sums(K_inverse * dK_dq)
        traces = np.append(weight_traces, np.trace(K_inverse)) * self.parameters
        weight_products = self.features.row_sums(dK_dq * alpha)
        dK_alpha = np.column_stack([weight_products, alpha]) * self.parameters  # n x (d + 1)
        quadratic_forms = alpha @ dK_alpha / self.scale

        information = dK_alpha.T @ K_inverse @ dK_alpha / self.scale
        information -= np.outer(quadratic_forms, quadratic_forms) / (len(alpha) + 1)
        return (traces - quadratic_forms) / 2, information / 2
