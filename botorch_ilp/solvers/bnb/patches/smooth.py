"""Lay out what the bounds that rest on a kernel's smoothness need."""

from itertools import pairwise

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.gp.kernel import PlacedTerm, decay, matern_five_halves
from botorch_ilp.problem.gp.process import GaussianProcess
from botorch_ilp.problem.problem import Objective
from botorch_ilp.problem.tables.expander import Expander, loadings_of
from botorch_ilp.solvers.bnb.patches.compiled.continuity import HALVINGS, Continuity
from botorch_ilp.solvers.bnb.patches.compiled.expansion import EXPONENTIAL, MATERN, Smooth
from botorch_ilp.solvers.bnb.shared.compiled.model import Features

# Past these, one expansion costs more than a round.
_MOST_LEVELS, _MOST_CENTRES = 512, 1024
_STEPS_PER_HALVING = 8


def lay_out_smooth(objective: Objective) -> Smooth:
    """It has no terms unless `can_expand`."""
    quantities, expander = objective.formula.quantities, objective.expander
    if not can_expand(objective):
        flat, wide, deep = np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))
        forms = np.empty(0, dtype=np.int64)
        vertices = np.empty((len(expander.intervals.columns), 0))
        return Smooth(
            forms=forms,
            is_damped=False,
            tables=deep,
            bends=wide,
            vertices=vertices,
            between=deep,
            amplitudes=wide,
            variances=flat,
            norms=flat,
            axes=flat,
            loadings=wide,
            num_linear=0,
            num_observed=0,
            scale=0.0,
            roundings=flat,
            floored_below=0.0,
        )
    (gp,), count = quantities.used, quantities.num_linear
    g, terms, first = quantities.processes.index(gp), gp.structure.terms, expander.entries(gp).first
    centres = np.vstack([gp.inputs, quantities.anchor_posteriors[g].inputs])
    priors = count + np.arange(len(quantities.variances))
    loadings = np.delete(loadings_of(quantities, g), priors, axis=0)
    tables, curves = zip(*(expander.distances(gp, term, centres) for term in terms), strict=True)
    covariances = [term.between(centres, centres) for term in terms]
    heights = [term.scale * term.profile(np.zeros(1)) * np.ones(len(centres)) for term in terms]
    amplitudes = [
        h * np.ravel(t.task_factors(first, centres)) for h, t in zip(heights, terms, strict=True)
    ]
    variances = np.array([term.diagonal(first).item() for term in terms])
    scale = abs(float(quantities.variances[0].scales[g])) if quantities.variances else 0.0
    axes = _semi_axes(np.sum(covariances, axis=0), loadings[1:count]) / (scale or 1.0)
    is_product = len(terms) == 1 and terms[0].profile is decay and not gp.structure.trend.any()
    return Smooth(
        forms=np.array([MATERN if t.profile is matern_five_halves else EXPONENTIAL for t in terms]),
        is_damped=is_product and not len(expander.intervals.columns),
        tables=np.ascontiguousarray(tables),
        bends=np.array([own[0, :, 0] for own in curves]),
        vertices=np.ascontiguousarray(curves[0][1]),
        between=np.array([between_levels(expander, gp, term) for term in terms]),
        amplitudes=np.array(amplitudes),
        variances=variances,
        norms=np.concatenate([_semi_axes(own, loadings[:1]) for own in covariances]),
        axes=axes if axes.sum() < len(axes) else np.ones(len(axes)),  # Rounding can inflate them.
        loadings=np.ascontiguousarray(loadings),
        num_linear=count,
        num_observed=len(gp.inputs),
        scale=scale,
        roundings=_roundings(loadings, count, max(gp.typical_variance, variances.sum()), scale),
        floored_below=float(objective.formula.floored_below.sum()),
    )


def lay_out_continuity(objective: Objective, features: Features) -> Continuity:
    return Continuity(_step_distances(objective), _variance_roundings(objective, features))


def _step_distances(objective: Objective) -> Floats:
    """`|phi(x) - phi(y)|^2 = 2 (k(x, x) - k(x, y))` adds up over the terms and the processes."""
    quantities, expander = objective.formula.quantities, objective.expander
    steps = 2.0 ** -(np.arange(_STEPS_PER_HALVING * HALVINGS) / _STEPS_PER_HALVING)
    squares = np.zeros((len(quantities.variances), len(expander.intervals.columns), len(steps)))
    for g, gp in enumerate(quantities.processes):
        scales = np.array([variance.scales[g] ** 2 for variance in quantities.variances])
        if not scales.any():
            continue
        first = expander.entries(gp).first
        for term in gp.structure.terms:
            _, (bends, _, _) = expander.distances(gp, term, gp.inputs[:1])
            top, size = term.profile(np.zeros(1)), term.scale * term.task_factors(first, first)
            falls = np.abs(top - term.profile(bends * steps**2)) + 4 * EPSILON * np.abs(top)
            own = 2 * np.abs(size) * falls if term.is_stationary else 1e200
            squares[scales > 0] += scales[scales > 0, None, None] * own
    # A profile need not fall all the way, so each step answers for the shorter ones too.
    squares = np.flip(np.maximum.accumulate(np.flip(squares, axis=2), axis=2), axis=2)
    return np.ascontiguousarray(np.sqrt(squares[..., ::_STEPS_PER_HALVING]))


def _variance_roundings(objective: Objective, features: Features) -> Floats:
    """Whitened sums of length `top`, off by `e`, put a variance off by `(2 top + e) e`."""
    first, count = objective.formula.quantities.num_linear, len(features.constants)
    errors = np.abs(features.loadings) @ (features.error + 16 * EPSILON)
    tops = objective.most[first:]
    in_whitened = np.array(
        [np.linalg.norm(errors[count:][start:end]) for start, end in pairwise(features.ranks)]
    )
    return errors[first:count] + (2 * tops + in_whitened) * in_whitened + 1e-12 * tops**2


def can_expand(objective: Objective) -> bool:
    """One process with smooth terms, whose quantities are a mean, loadings and a deviation."""
    quantities = objective.formula.quantities
    if len(quantities.used) != 1 or not quantities.has_only_loadings:
        return False
    (gp,) = quantities.used
    is_small = len(gp.inputs) + len(quantities.anchors) <= _MOST_CENTRES
    is_small &= objective.expander.space.num_levels <= _MOST_LEVELS
    is_smooth = all(
        (term.profile in (decay, matern_five_halves) or not term.weights.any())
        and term.is_stationary
        and term.scale * term.profile(np.zeros(1)) > 0
        and (term.weights >= 0).all()
        for term in gp.structure.terms
    )
    return is_small and is_smooth and not gp.encoding.one_hot_groups


def between_levels(expander: Expander, gp: GaussianProcess, term: PlacedTerm) -> Floats:
    """`L x L`, of which only the entries within a column mean anything."""
    entries, space = expander.entries(gp), expander.space
    encoded = np.tile(entries.first, (space.num_levels, 1))
    encoded[entries.levels, entries.inputs] = entries.values
    return expander.distances(gp, term, encoded)[0]


def _semi_axes(covariance: Floats, weights: Floats) -> Floats:
    """Of an ellipsoid that holds those sums of any unit vector, by Gershgorin's theorem."""
    sizes = np.abs(weights)
    rounding = 64 * EPSILON * (sizes @ np.abs(covariance) @ sizes.T)
    return np.sqrt((np.abs(weights @ covariance @ weights.T) + rounding).sum(axis=1))


def _roundings(loadings: Floats, count: int, variance: float, scale: float) -> Floats:
    """A sum of kernel values is off by a few units in the last place of its largest terms.

    The last whitened sums are the loadings, whose part in the variance each patch adds itself.
    """
    errors = 16 * EPSILON * variance * np.abs(loadings).sum(axis=1)
    of_observed = np.linalg.norm(errors[count : len(errors) - (count - 1)])
    in_variance = 2 * scale * np.sqrt(variance) * of_observed
    in_variance += 16 * EPSILON * scale**2 * variance * loadings.shape[1]
    return np.append(errors[:count], in_variance)
