"""Lists of candidates, and ensembles."""

from collections.abc import Iterator
from functools import partial

import torch
from bofire.kernels.fingerprint_kernels.tanimoto_kernel import TanimotoKernel
from botorch import acquisition
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from botorch.optim import optimize_acqf_discrete
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.kernels import ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from benchmarks.speed import single_picks
from benchmarks.speed.functions import FUNCTIONS, build, thirty_bits
from benchmarks.speed.loops import fitted
from benchmarks.speed.measure import Jobs, Row, in_new_process, peak_megabytes, timed
from botorch_ilp import solve_acqf_ilp

MOLECULES, BITS, FAMILIES, ROWS = 10**5, 2048, 500, 2**14


def fingerprints(seed: int) -> Tensor:
    """Families that share a scaffold, with some bits of their own."""
    torch.manual_seed(seed)
    popularity = 1 / torch.arange(8.0, 8 + BITS)
    scaffolds = torch.rand(FAMILIES, BITS) < 5 * popularity
    parts = torch.randint(FAMILIES, (MOLECULES,)).split(1000)
    return torch.cat([scaffolds[own] | (torch.rand(1000, BITS) < 4 * popularity) for own in parts])


def screen(name: str, q: int, seed: int) -> None:
    """Prints our seconds, those of one pass, and the megabytes that the call adds."""
    X = (rows := fingerprints(seed))[:200].double()
    Y = X @ torch.randn(BITS, 1).double() + torch.randn(200, 1)
    model = fitted(SingleTaskGP(X, Y, covar_module=ScaleKernel(TanimotoKernel())))
    sampler = SobolQMCNormalSampler(torch.Size([256]))
    function = {
        "UCB": lambda: acquisition.UpperConfidenceBound(model, 4.0),
        "qLogNEI": lambda: acquisition.qLogNoisyExpectedImprovement(model, X, sampler),
        "qLogEI": lambda: acquisition.qLogExpectedImprovement(model, Y.max()),
    }[name]()
    solve_acqf_ilp(function, 5, rows[200:400])
    before, result = peak_megabytes(), solve_acqf_ilp(function, q, rows, X_avoid=X)
    megabytes = peak_megabytes() - before

    def one_pass() -> None:
        for chunk in rows.split(1024):
            posterior = model.posterior(chunk.double())
            _ = posterior.mean, posterior.variance

    with torch.no_grad():
        print(result.seconds, timed(one_pass)[1], megabytes, result.statuses.count("optimal"))


def molecules(name: str, q: int, seed: int) -> Iterator[Row]:
    """The peer is one pass over the list, and the figure is the memory."""
    code = f"from benchmarks.speed.libraries import screen; screen({name!r}, {q}, {seed})"
    seconds, one_pass, megabytes, proved = map(float, in_new_process(code).split()[-4:])
    case = f"{q} molecules, {name}"
    yield Row(case, seconds, one_pass, picks=q, proved=int(proved), figure=megabytes)


def on_ensemble(name: str, seed: int):
    X, Y = (case := thirty_bits(seed)[0]).X, case.Y
    torch.manual_seed(seed)
    model = EnsembleMapSaasSingleTaskGP(X, Y)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    def make():
        torch.manual_seed(0)
        if name == "qLogEI":
            return acquisition.qLogExpectedImprovement(model, Y.max())
        return acquisition.qLogNoisyExpectedImprovement(model, X)

    return make


def listed(name: str, seed: int) -> Iterator[Row]:
    """The lead is 0 if the rows are BoTorch's, and else -1."""
    outcomes, rows = thirty_bits(seed), torch.randint(2, (ROWS, 30)).double()

    def gibbon():
        torch.manual_seed(0)
        return acquisition.qLowerBoundMaxValueEntropy(outcomes[0].model(), rows[:1000])

    make = partial(build, name, outcomes) if name in FUNCTIONS else gibbon
    make = on_ensemble(name.split()[1], seed) if "ensemble" in name else make
    (theirs, _), seconds = timed(optimize_acqf_discrete, make(), 2, rows)
    result = solve_acqf_ilp(make(), 2, rows)
    yield Row.of(name, result, seconds, torch.equal(result.candidates, theirs) - 1.0)


def searched(name: str, seed: int) -> Iterator[Row]:
    X = thirty_bits(seed)[0].X
    yield next(single_picks.measure("ensemble on 30 bits", on_ensemble(name, seed), X, None))


def jobs(seed: int) -> Jobs:
    for name in (
        "qLogEI",
        "qLogNEI",
        "qLogNEHVI",
        "qPI",
        "GIBBON",
        "ensemble qLogEI",
        "ensemble qLogNEI",
    ):
        yield f"list {name}", partial(listed, name, seed)
    for name in "qLogEI", "qLogNEI":
        yield f"grid {name}", partial(searched, name, seed)
    for name in "UCB", "qLogNEI", "qLogEI":
        yield f"molecules {name}", partial(molecules, name, 20, seed)
