"""Large batches, a plate of sequences, and Thompson draws."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from botorch import acquisition
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from botorch.models import SingleTaskGP
from botorch.models.kernels.categorical import CategoricalKernel
from botorch.optim import optimize_acqf_discrete_local_search
from botorch.utils.multi_objective.box_decompositions.dominated import DominatedPartitioning
from gpytorch.kernels import RBFKernel, ScaleKernel
from torch import Tensor

from benchmarks.speed.functions import Outcomes, build, joined, thirty_bits
from benchmarks.speed.loops import fitted
from benchmarks.speed.measure import Jobs, Row, timed
from botorch_ilp import solve_acqf_ilp

POSITIONS, LETTERS, MUTATIONS = 24, 20, 4
SAMPLES = 8192
# With its defaults the peer takes over eight minutes for 48 picks, mostly in allocating memory.
EFFORT = {"num_restarts": 4, "raw_samples": 512, "max_batch_size": 32}


def true_log_value(name: str, outcomes: Outcomes, batch: Tensor) -> float:
    """By fresh samples of the posterior."""
    X, used = outcomes[0].X, outcomes[: 2 if "HVI" in name else 1]
    torch.manual_seed(1)
    with torch.no_grad():
        samples = joined(used).posterior(torch.cat([X, batch])).rsample(torch.Size([SAMPLES]))
    if "HVI" in name:
        reference = build(name, outcomes).ref_point

        def volume(Y: Tensor) -> Tensor:
            return DominatedPartitioning(reference, Y).compute_hypervolume()

        return (volume(samples) - volume(samples[:, : len(X)])).mean().log().item()
    best = outcomes[0].Y.max() if name == "qLogEI" else samples[:, : len(X)].amax(dim=1)
    return (samples[:, len(X) :].amax(dim=1) - best).clamp(min=0).mean().log().item()


def local_search(function, q: int, X: Tensor, is_one_by_one: bool) -> Tensor:
    """BoTorch's ends by scoring the whole batch, which for a hypervolume has 2^q terms."""
    bits, picks = [torch.tensor([0.0, 1.0]).double()] * X.shape[1], X[:0]
    for size in [1] * q if is_one_by_one else [q]:
        if len(picks):
            function.set_X_pending(picks)
        avoided = torch.cat([X, picks])
        found = optimize_acqf_discrete_local_search(function, bits, size, X_avoid=avoided, **EFFORT)
        picks = torch.cat([picks, found[0]])
    return picks


def large_batch(name: str, q: int, seed: int) -> Iterator[Row]:
    X = (outcomes := thirty_bits(seed))[0].X
    theirs, seconds = timed(local_search, build(name, outcomes), q, X, is_one_by_one="HVI" in name)
    result = solve_acqf_ilp(build(name, outcomes), q, X_avoid=X, time_limit=seconds / 20)
    ours, theirs = (true_log_value(name, outcomes, own) for own in (result.candidates, theirs))
    yield Row.of(f"{name}, q = {q}", result, seconds, ours - theirs)


def variants(count: int, seed: int) -> tuple[Tensor, Tensor]:
    """Of a wild type of zeros. Mutations have effects of their own, and a few in pairs."""
    rng, X = np.random.default_rng(seed), np.zeros((count, POSITIONS), dtype=int)
    for x in X:
        places = rng.permutation(POSITIONS)[: rng.integers(1, MUTATIONS + 1)]
        x[places] = rng.integers(1, LETTERS, size=len(places))
    effects = rng.normal(-0.3, 1, size=(POSITIONS, LETTERS)) * (np.arange(LETTERS) > 0)
    own = effects[np.arange(POSITIONS), X]
    Y = own.sum(axis=1) + 0.2 * (own * np.roll(own, 1, axis=1)).sum(axis=1)
    return torch.tensor(X).double(), torch.tensor(Y + 0.2 * rng.normal(size=count))[:, None]


def plate(seed: int) -> Iterator[Row]:
    """The figure is the worst quarter's gain over the data, as a share of the best means'."""
    X, Y = variants(800, seed)
    model = fitted(SingleTaskGP(X, Y, covar_module=ScaleKernel(CategoricalKernel())))
    space = {
        "discrete_choices": [torch.arange(LETTERS).double()] * POSITIONS,
        "trust_region": (torch.zeros(POSITIONS).double(), MUTATIONS),
        "X_avoid": X,
        "time_limit": 5,
    }
    best = solve_acqf_ilp(acquisition.PosteriorMean(model), 96, **space).values.mean() - Y.mean()
    for name, function in (
        ("UCB", acquisition.UpperConfidenceBound(model, 4.0)),
        ("qLogNEI", acquisition.qLogNoisyExpectedImprovement(model, X)),
    ):
        result = solve_acqf_ilp(function, 96, **space)
        quarters = model.posterior(result.candidates).mean.view(4, -1).mean(dim=1) - Y.mean()
        yield Row.of(f"plate, {name}", result, figure=(quarters.min() / best).item())


def one_hot(X: Tensor) -> Tensor:
    return torch.nn.functional.one_hot(X.long(), LETTERS).flatten(-2).double()


def beam_search(function, width: int = 10) -> float:
    """Add one mutation at a time to each of the best sequences so far."""
    beam, best = torch.zeros(1, POSITIONS), -torch.inf
    places, letters = torch.cartesian_prod(
        torch.arange(POSITIONS), torch.arange(1.0, LETTERS).long()
    ).T
    for _ in range(MUTATIONS):
        X = beam[:, None].repeat(1, len(places), 1)
        X[:, torch.arange(len(places)), places] = letters.float()
        X = X.flatten(0, 1).unique(dim=0)
        with torch.no_grad():
            values = torch.cat([function(rows[:, None]) for rows in one_hot(X).split(64)])
        beam, best = X[values.topk(width).indices], max(best, values.max().item())
    return best


def thompson(seed: int) -> Iterator[Row]:
    X, Y = variants(200, seed)
    model = fitted(SingleTaskGP(one_hot(X), Y, covar_module=ScaleKernel(RBFKernel())))
    wild = one_hot(torch.zeros(1, POSITIONS))
    rows = [(bits, torch.ones(LETTERS), 1) for bits in torch.arange(wild.numel()).split(LETTERS)]
    for _ in range(3):
        (function := PathwiseThompsonSampling(model))(wild[None])  # Draws the path.
        theirs, seconds = timed(beam_search, function)
        result = solve_acqf_ilp(
            function, equality_constraints=rows, trust_region=(wild[0], 2 * MUTATIONS)
        )
        yield Row.of("Thompson", result, seconds, result.values.item() - theirs)


def jobs(seed: int) -> Jobs:
    yield "plate", partial(plate, seed)
    yield "Thompson", partial(thompson, seed)
    for name, q in ("qLogEI", 24), ("qLogNEI", 48), ("qLogNEHVI", 24):
        yield f"{name} {q}", partial(large_batch, name, q, seed)
