"""Seeded random Monte Carlo, constrained and multi-objective functions on drawn problems."""

import itertools

import numpy as np
import torch
from botorch import acquisition
from botorch.acquisition import analytic, logei, multi_objective, objective
from botorch.acquisition.multi_objective import logei as log_hypervolume
from botorch.acquisition.multi_objective.parego import qLogNParEGO
from botorch.models import ModelListGP, SingleTaskGP
from botorch.sampling import IIDNormalSampler, SobolQMCNormalSampler
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning

from tests.support.draws import draw, draw_model, pick
from tests.support.oracle import distances, tensor


def is_degenerate(error):
    """BoTorch's own value is then decided by rounding, and is left to it."""
    return any(reason in str(error) for reason in ("repeat, or nearly so", "next to no variance"))


def more_outputs(rng, drawn, count):
    """A model with the drawn one's inputs, and its outcomes."""
    Y = torch.cat([drawn.Y, 3 + tensor(rng.normal(size=(len(drawn.X), count - 1)))], dim=1)
    if count == 1:
        return drawn.model, Y
    if rng.random() < 0.3:
        return SingleTaskGP(drawn.X, Y), Y
    is_general = "discrete_choices" in drawn.arguments
    others = [draw_model(rng, drawn.columns, drawn.X, y[:, None], is_general) for y in Y.T[1:]]
    return ModelListGP(drawn.model, *others), Y


def draw_sampling(rng, drawn, takes_pending):
    kind = pick(rng, SobolQMCNormalSampler, IIDNormalSampler)
    options = {"sampler": kind(torch.Size([pick(rng, 7, 32, 64)]), seed=int(rng.integers(99)))}
    if takes_pending and rng.random() < 0.4:
        points = [[pick(rng, *c.tolist()) for c in drawn.columns] for _ in range(pick(rng, 1, 2))]
        options["X_pending"] = tensor(points)
    return options


def draw_limits(rng, outputs):
    """Constraints on the last outputs, which most, some or no observations meet."""
    limit, sign = 3 + pick(rng, 0, 0, 1, -1, -6), pick(rng, 1, 1, -1)
    limits = [lambda y: sign * (y[..., -1] - limit), lambda y: y[..., 0] - 2 * y[..., -1] + 2]
    options = {"constraints": limits[: pick(rng, 1, 1, 2)], "eta": pick(rng, 1e-3, 1e-3, 0.3)}
    return options if outputs > 1 else options | {"constraints": limits[:1]}


def draw_scalar(rng, outputs, is_constrained):
    """An objective or a posterior transform, and the weights that it gives the outputs."""
    weights = tensor(pick(rng, np.eye(outputs)[0], -np.eye(outputs)[0], rng.normal(size=outputs)))
    kinds = [
        {"objective": objective.LinearMCObjective(weights)},
        {"objective": objective.GenericMCObjective(lambda y, X=None: (y * weights).sum(dim=-1))},
    ]
    if not is_constrained:
        kinds.append({"posterior_transform": objective.ScalarizedPosteriorTransform(weights)})
    return (
        ({}, torch.ones(1).double())
        if outputs == 1 and rng.random() < 0.6
        else (pick(rng, *kinds), weights)
    )


def draw_baseline(rng, drawn):
    return {
        "X_baseline": drawn.X.unique(dim=0),
        "prune_baseline": rng.random() < 0.7,
        "cache_root": rng.random() < 0.8,
    }


def draw_improvement(rng, drawn, takes_pending, is_constrained=False):
    outputs = pick(rng, 2, 2, 3, 1) if is_constrained else pick(rng, 1, 1, 1, 2)
    model, Y = more_outputs(rng, drawn, outputs)
    options, weights = draw_scalar(rng, outputs, is_constrained)
    kind = pick(rng, "log_ei", "ei", "log_nei", "log_nei", "log_nei", "nei")
    options |= draw_sampling(rng, drawn, takes_pending or kind == "log_nei")
    options |= draw_limits(rng, outputs) if is_constrained else {}
    if kind.startswith("log"):
        options |= {"fat": rng.random() < 0.8, "tau_relu": pick(rng, 1e-6, 1e-6, 0.05)}
    if kind.endswith("nei"):
        options |= draw_baseline(rng, drawn)
        options["cache_root"] |= is_constrained  # Without it, the function can be random.
    else:
        options["best_f"] = (Y @ weights).max() + pick(rng, 0, 0, -1, 1, 20)
    return {
        "ei": acquisition.qExpectedImprovement,
        "log_ei": acquisition.qLogExpectedImprovement,
        "nei": acquisition.qNoisyExpectedImprovement,
        "log_nei": acquisition.qLogNoisyExpectedImprovement,
    }[kind](model, **options)


def draw_constrained_improvement(rng, drawn, takes_pending):
    return draw_improvement(rng, drawn, takes_pending, is_constrained=True)


def draw_optimism(rng, drawn, takes_pending):
    outputs = pick(rng, 1, 1, 2, 3)
    model, _ = more_outputs(rng, drawn, outputs)
    options = draw_scalar(rng, outputs, False)[0] | draw_sampling(rng, drawn, takes_pending)
    return pick(
        rng,
        lambda: acquisition.qUpperConfidenceBound(model, pick(rng, 0.1, 4.0, 50.0), **options),
        lambda: acquisition.qUpperConfidenceBound(model, 2.0, **options),
        lambda: acquisition.qSimpleRegret(model, **options),
        lambda: acquisition.qPosteriorStandardDeviation(model, **options),
    )()


def draw_feasibility(rng, drawn, takes_pending):
    outputs = pick(rng, 2, 2, 3)
    model, Y = more_outputs(rng, drawn, outputs)
    ranges = (None, 3.0), (3.5, None), (2.5, 3.25), (None, -20.0), (-50.0, None)
    limits = {i: pick(rng, *ranges) for i in range(1, outputs)}
    if rng.random() < 0.3:
        return analytic.LogProbabilityOfFeasibility(model, limits)
    maximize = rng.random() < 0.7
    best = Y[:, 0].max() if maximize else Y[:, 0].min()
    return analytic.LogConstrainedExpectedImprovement(model, best, 0, limits, maximize=maximize)


def draw_several_objectives(rng, drawn, takes_pending):
    count, is_constrained = pick(rng, 2, 2, 3, 4), rng.random() < 0.3
    model, Y = more_outputs(rng, drawn, count + is_constrained)
    options = draw_sampling(rng, drawn, takes_pending)
    options["sampler"] = type(options["sampler"])(torch.Size([8]), seed=0)
    signs = tensor([pick(rng, 1.0, 1.0, -2.0) for _ in range(count)])
    options["objective"] = multi_objective.WeightedMCMultiOutputObjective(signs, list(range(count)))
    options |= draw_limits(rng, 2) if is_constrained else {}
    Y = Y[:, :count] * signs
    reference = Y.min(dim=0).values + pick(rng, -1, -1, 1, 30)
    kind = pick(rng, "ehvi", "log_ehvi", "nehvi", "log_nehvi", "log_nehvi", "parego", "feasible")
    if kind == "feasible":
        del options["objective"]
        return logei.qLogProbabilityOfFeasibility(model, **options | draw_limits(rng, 2))
    if kind.endswith(("nehvi", "parego")):
        options |= draw_baseline(rng, drawn)
    if kind == "parego":
        weights = tensor(rng.dirichlet(np.ones(count)))
        return qLogNParEGO(model, scalarization_weights=weights, **options | {"cache_root": True})
    if kind.endswith("nehvi"):
        # BoTorch cannot evaluate one that is built with pending points that it does not cache.
        caches = rng.random() < 0.8 or "X_pending" in options
        options |= {"prune_baseline": False, "cache_pending": caches}
        options["incremental_nehvi"] = rng.random() < 0.8
    else:
        options["partitioning"] = FastNondominatedPartitioning(reference, Y)
    return {
        "ehvi": multi_objective.qExpectedHypervolumeImprovement,
        "log_ehvi": log_hypervolume.qLogExpectedHypervolumeImprovement,
        "nehvi": multi_objective.qNoisyExpectedHypervolumeImprovement,
        "log_nehvi": log_hypervolume.qLogNoisyExpectedHypervolumeImprovement,
    }[kind](model, reference, **options)


BOUNDED = [draw_improvement, draw_constrained_improvement, draw_optimism, draw_feasibility]
SCREENED = [draw_improvement, draw_constrained_improvement, draw_optimism, draw_several_objectives]


def draw_function(make, seed, drawn, takes_pending):
    torch.manual_seed(seed)
    with torch.no_grad():
        return make(np.random.default_rng([seed, 1]), drawn, takes_pending)


def away_from_the_baseline(seed):
    """Jitter makes BoTorch's value at a baseline point depend on the batch that it comes in."""
    for n in itertools.count(1000 * seed):
        drawn = draw(n, seed % 2)
        drawn.arguments["margin"] = max(drawn.arguments["margin"], 1)
        drawn.points = drawn.points[distances(drawn.points, drawn.X).min(dim=1).values > 0]
        if len(drawn.points) > 3:
            return drawn
