"""Seeded random hypervolume improvements of two or three objectives, on drawn problems."""

import numpy as np
import torch
from botorch.acquisition import multi_objective
from botorch.acquisition.multi_objective import logei
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.transforms.input import Normalize
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.multi_objective import box_decompositions

from tests.support.draws import pick
from tests.support.mixed_draws import outcomes, smooth_kernel
from tests.support.oracle import tensor


def draw_outputs(rng, drawn, count):
    """A model and its outcomes, which may tie, and whose scales may differ by many decades."""
    X = drawn.X
    bounds = tensor([[column[0], column[-1] + (len(column) == 1)] for column in drawn.columns]).T
    others = [outcomes(rng, X.double()).to(X) for _ in range(count - 1)]
    if rng.random() < 0.3:
        others[0] = (others[0] / others[0].std()).round()
    Y = torch.cat([drawn.Y, *others], dim=1)

    def normalize():
        return Normalize(X.shape[1], bounds=bounds.to(X))

    if rng.random() < 0.25:
        return SingleTaskGP(X, Y, input_transform=normalize()), Y

    def model_of(y):
        noise = (pick(rng, 1e-4, 1e-3, 1e-1) * y.var().clamp(min=1e-12)).expand_as(y)
        kernel = smooth_kernel(rng, X.shape[1], (0.3, 1, 3)).to(X)
        return SingleTaskGP(X, y, noise, covar_module=kernel, input_transform=normalize())

    # All the outputs must see a continuous column through the same transform.
    transform = getattr(drawn.model, "input_transform", None)
    is_plain = transform is None or type(transform) is Normalize
    first = drawn.model if is_plain else model_of(drawn.Y)
    return ModelListGP(first, *map(model_of, others)), Y


def draw_hypervolume(seed, drawn):
    rng = np.random.default_rng([seed, 48])
    torch.manual_seed(seed)
    count = pick(rng, 2, 2, 2, 3)
    model, Y = draw_outputs(rng, drawn, count)
    mixing = np.diag([pick(rng, 1.0, 1.0, -2.0) for _ in range(count)])
    mixing[0, 1] = pick(rng, 0, 0, 0, 0, 0.5)
    mixing = tensor(mixing).to(Y)
    Y = Y @ mixing
    # The last is a reference point that nothing dominates.
    reference = Y.amin(dim=0) + pick(rng, -1, -0.1, -0.1, 0, 1, 4) * Y.std(dim=0)
    options = {
        "sampler": SobolQMCNormalSampler(torch.Size([pick(rng, 4, 16)]), seed=seed),
        "objective": multi_objective.objective.GenericMCMultiOutputObjective(
            lambda y, X=None: y @ mixing
        ),
    }
    is_logarithm = rng.random() < 0.75
    if is_logarithm:
        options["fat"] = rng.random() < 0.8
        options["tau_max"] = pick(rng, 1e-2, 1e-2, 0.3)
        options["tau_relu"] = pick(rng, 1e-6, 1e-6, 0.05 * Y.std(dim=0).min().item())
    alpha = pick(rng, 0.0, 0.0, 0.05)  # Otherwise, the cells of three objectives leave gaps.
    with torch.no_grad():
        if rng.random() < 0.3:
            cells = box_decompositions.NondominatedPartitioning(reference, Y, alpha=alpha)
            plain = multi_objective.qExpectedHypervolumeImprovement
            cls = logei.qLogExpectedHypervolumeImprovement if is_logarithm else plain
            return cls(model, reference, cells, **options)
        plain = multi_objective.qNoisyExpectedHypervolumeImprovement
        cls = logei.qLogNoisyExpectedHypervolumeImprovement if is_logarithm else plain
        baseline = drawn.X.unique(dim=0)
        if len(baseline) > 4 and rng.random() < 0.3:
            options |= {"X_pending": baseline[-1:], "incremental_nehvi": rng.random() < 0.5}
        baseline = baseline[: min(pick(rng, 2, 4, 8), max(len(baseline) - 1, 1))]
        return cls(model, reference, baseline, prune_baseline=False, alpha=alpha, **options)
