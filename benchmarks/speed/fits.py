"""Fits beside BoTorch's, from the same new model. The lead is in the log posterior."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import torch
from botorch import fit as botorchs
from botorch.exceptions import ModelFittingError
from botorch.models import MixedSingleTaskGP, MultiTaskGP, SingleTaskGP, SingleTaskMultiFidelityGP
from botorch.models.transforms.input import Warp
from botorch.models.utils import gpytorch_modules
from botorch.optim.closures import get_loss_closure
from botorch.test_functions import Ackley, Hartmann, Levy, Rosenbrock
from gpytorch.kernels import MaternKernel, ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.priors import LogNormalPrior
from torch import Tensor

from benchmarks.speed.measure import Jobs, Row, in_new_process, peak_megabytes, timed
from botorch_ilp import fit as ours
from botorch_ilp.test_functions import Ising, MaxCut, NumberPartitioning

# Observations and columns.
SIZES = (20, 6), (20, 30), (60, 6), (60, 20), (80, 60), (150, 12), (150, 40), (300, 20)
OTHER_SIZES = (30, 4), (60, 6), (120, 10)

# Seconds for each thousand observations, after which a large fit is cut short. BoTorch's can run
# for half an hour, so its time there is a lower bound, and the lead shows what it had reached.
LARGE_TIMEOUT = 30


def on_box(n: int, d: int, seed: int) -> tuple[Tensor, Tensor]:
    """As late in a loop, a third of the points lie near the best of the others."""
    kinds = Hartmann(6), Ackley(d), Levy(d), Rosenbrock(min(d, 10))
    function = kinds[(seed + n // 20 + d) % 4] if d >= 6 else Levy(d)
    low, high = function.bounds

    def outcomes(X: Tensor) -> Tensor:
        return -function(low + (high - low) * X[:, : function.dim])[:, None]

    X = torch.rand(n - n // 3, d, dtype=torch.double)
    near = X[outcomes(X).argmax()] + 0.1 * torch.randn(n // 3, d)
    X = torch.cat([X, near.clamp(0, 1)])
    return X, with_noise(outcomes(X), seed)


def on_bits(n: int, d: int, seed: int) -> tuple[Tensor, Tensor]:
    """Likewise. Below 10 bits, there are 10, so that the points do not run out."""
    d = max(d, 10)
    function = (MaxCut, Ising, NumberPartitioning)[(seed + n // 20 + d) % 3](d, seed=seed)
    X = torch.randint(2, (n - n // 3, d), dtype=torch.double)
    flips = torch.rand(n // 3, d) < 0.15
    X = torch.cat([X, (X[function(X).argmin()] - flips.double()).abs()])
    return X, with_noise(-function(X)[:, None], seed)


def with_noise(Y: Tensor, seed: int) -> Tensor:
    """Every other seed has noise."""
    return Y + seed % 2 * 0.1 * Y.std() * torch.randn_like(Y)


def matern(X: Tensor, Y: Tensor) -> SingleTaskGP:
    return SingleTaskGP(X, Y, covar_module=ScaleKernel(MaternKernel()))


def matern_ard(X: Tensor, Y: Tensor) -> SingleTaskGP:
    return SingleTaskGP(X, Y, covar_module=ScaleKernel(MaternKernel(ard_num_dims=X.shape[1])))


def matern_with_prior(X: Tensor, Y: Tensor) -> SingleTaskGP:
    kernel = gpytorch_modules.get_covar_module_with_dim_scaled_prior(
        X.shape[1], use_rbf_kernel=False
    )
    return SingleTaskGP(X, Y, covar_module=kernel)


def fixed_noise(X: Tensor, Y: Tensor) -> SingleTaskGP:
    return SingleTaskGP(X, Y, torch.full_like(Y, 0.01 * Y.var().item()))


def gamma_priors(X: Tensor, Y: Tensor) -> SingleTaskGP:
    kernel = gpytorch_modules.get_matern_kernel_with_gamma_prior(X.shape[1])
    likelihood = gpytorch_modules.get_gaussian_likelihood_with_gamma_prior()
    return SingleTaskGP(X, Y, covar_module=kernel, likelihood=likelihood)


def two_outputs(X: Tensor, Y: Tensor) -> SingleTaskGP:
    return SingleTaskGP(X, torch.cat([Y, (4 * X[:, :1] * X[:, 1:2]).sin()], dim=1))


def warped(X: Tensor, Y: Tensor) -> SingleTaskGP:
    d = X.shape[1]
    priors = {f"concentration{i}_prior": LogNormalPrior(0.0, 0.75**0.5) for i in (0, 1)}
    return SingleTaskGP(X, Y, input_transform=Warp(d, list(range(d)), **priors))


def tasks(X: Tensor, Y: Tensor) -> MultiTaskGP:
    task = (torch.arange(len(X)) % 3).double()[:, None]
    shifted = Y + 0.3 * Y.std() * task * (3 * X[:, :1]).sin()
    return MultiTaskGP(torch.cat([X, task], dim=1), shifted, task_feature=-1)


def fidelities(X: Tensor, Y: Tensor) -> SingleTaskMultiFidelityGP:
    fidelity = (1 + torch.arange(len(X)) % 3).double()[:, None] / 3
    biased = Y + Y.std() * (1 - fidelity) * (3 * X[:, :1]).sin()
    inputs = torch.cat([X, fidelity], dim=1)
    return SingleTaskMultiFidelityGP(inputs, biased, data_fidelities=[X.shape[1]])


def mixed(X: Tensor, Y: Tensor) -> MixedSingleTaskGP:
    count = X.shape[1] // 2
    inputs = torch.cat([(4 * X[:, :count]).floor(), X[:, count:]], dim=1)
    return MixedSingleTaskGP(inputs, Y, cat_dims=list(range(count)))


MODELS = {
    "default": SingleTaskGP,
    "Matérn": matern,
    "Matérn, ARD": matern_with_prior,
    "Matérn, ARD without a prior": matern_ard,
}
OTHER_MODELS = {
    "fixed noise": fixed_noise,
    "gamma priors": gamma_priors,
    "two outputs": two_outputs,
    "Warp": warped,
    "tasks": tasks,
    "fidelities": fidelities,
    "MixedSingleTaskGP": mixed,
}


def new_mll(make_model: Callable, make_data: Callable, n: int, d: int, seed: int):
    torch.manual_seed(1000 * seed + n + d)
    model = make_model(*make_data(n, d, seed))
    return ExactMarginalLogLikelihood(model.likelihood, model)


def log_posterior(mll) -> float:
    with torch.no_grad():
        return -get_loss_closure(mll.train())().sum().item() * mll.model.train_targets.shape[-1]


def botorchs_fit(mll):
    """`None` if it fails, as it can on a model without priors."""
    with suppress(ModelFittingError):
        return botorchs.fit_gpytorch_mll(mll)


def measure(case: str, make_mll: Callable) -> Iterator[Row]:
    """The figure is the number of observations."""
    our_mll, seconds = timed(ours.fit_gpytorch_mll, make_mll())
    their_mll, peer_seconds = timed(botorchs_fit, make_mll())
    lead = log_posterior(our_mll) - log_posterior(their_mll) if their_mll else math.nan
    yield Row(case, seconds, peer_seconds, lead, figure=our_mll.model.train_targets.shape[-1])


def report_large_fit(side: str, n: int, seed: int) -> None:
    """Prints the seconds, the megabytes that the fit adds to the peak, and the log posterior."""
    mll = new_mll(gamma_priors, on_box, n, 10, seed)
    before = peak_megabytes()
    fit = (ours if side == "ours" else botorchs).fit_gpytorch_mll
    _, seconds = timed(fit, mll, optimizer_kwargs={"timeout_sec": LARGE_TIMEOUT * n / 1000})
    print(seconds, peak_megabytes() - before, log_posterior(mll))


def large(n: int, seed: int) -> Iterator[Row]:
    """The figure is our memory as a share of BoTorch's."""
    code = "from benchmarks.speed.fits import report_large_fit; report_large_fit({!r}, {}, {})"
    (seconds, memory, value), (peer_seconds, peer_memory, peer_value) = (
        map(float, in_new_process(code.format(side, n, seed)).split())
        for side in ("ours", "botorch")
    )
    share = memory / peer_memory if peer_memory else math.nan
    yield Row(f"{n} observations", seconds, peer_seconds, value - peer_value, figure=share)


def small_fits(seed: int) -> Iterator[tuple[str, str, Callable]]:
    """Each job's name, its case, and what makes its `mll`."""
    for (case, model), data, (n, d) in itertools.product(MODELS.items(), (on_box, on_bits), SIZES):
        yield f"{case} {data.__name__} {n} {d}", case, partial(new_mll, model, data, n, d, seed)
    for (case, model), (n, d) in itertools.product(OTHER_MODELS.items(), OTHER_SIZES):
        yield f"{case} {n} {d}", case, partial(new_mll, model, on_box, n, d, seed)


def jobs(seed: int) -> Jobs:
    list(measure("warm-up", partial(new_mll, SingleTaskGP, on_box, 10, 2, seed)))
    for name, case, make_mll in small_fits(seed):
        yield name, partial(measure, case, make_mll)
    yield "large 1000", partial(large, 1000, seed)
    if seed % 5 == 0:  # This one takes minutes.
        yield "large 3000", partial(large, 3000, seed)
