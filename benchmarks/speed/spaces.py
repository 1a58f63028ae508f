"""Single measurements on encodings, tasks, rules, wide integers, gaps and time limits."""

import argparse
import statistics
import warnings

import numpy as np
import torch
from botorch.acquisition import LogExpectedImprovement, qLogNoisyExpectedImprovement
from botorch.acquisition.monte_carlo import qProbabilityOfImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import MultiTaskGP, SingleTaskGP
from botorch.models.transforms import input as transforms
from botorch.optim import optimize_acqf_discrete_local_search
from gpytorch.mlls import ExactMarginalLogLikelihood

from benchmarks.speed.families import load_family, potts_function, random_case
from benchmarks.speed.run import SEED, timed
from botorch_ilp import solve_acqf_ilp


def fitted(model):
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def solved(function, **arguments):
    solve_acqf_ilp(function, **arguments | {"time_limit": 0.05})  # Compiles.
    return solve_acqf_ilp(function, **arguments)


def summary(results: list) -> str:
    median = statistics.median(result.seconds for result in results)
    return f"{sum(r.certified for r in results)} of {len(results)} proved, median {median:.3f} s"


def encodings() -> None:
    for d, size, width in (8, 5, 2), (4, 20, 19):
        table, X = torch.rand(size, width).double(), torch.randint(size, (30, d)).double()
        Y = torch.tensor([[potts_function(d, size, SEED)(x)] for x in X.numpy()])
        encoders = dict.fromkeys(range(d), lambda x, table=table: table[x])
        encoding = transforms.NumericToCategoricalEncoding(
            d, dict.fromkeys(range(d), width), encoders
        )
        chain = transforms.ChainedInputTransform(a=encoding, b=transforms.Normalize(d * width))
        model = fitted(SingleTaskGP(X, Y, input_transform=chain))
        for function in (
            LogExpectedImprovement(model, Y.max()),
            qLogNoisyExpectedImprovement(model, X),
        ):
            result = solved(function, discrete_choices=[torch.arange(size)] * d, margin=1)
            print(f"{d} x {size} with {width}, {type(function).__name__}: {summary([result])}")


def tasks() -> None:
    """Every other point of a loop is moved to a related task."""
    results = []
    for case in load_family("noisy-loop", SEED)[2::6]:
        task, d = (torch.arange(len(case.X)) % 2)[:, None].double(), case.X.shape[1]
        Y = case.Y + task * case.Y.std() * (1 + 0.3 * torch.randn_like(case.Y))
        model = fitted(MultiTaskGP(torch.cat([case.X, task], dim=1), Y, d, output_tasks=[0]))
        results.append(solved(LogExpectedImprovement(model, Y[::2].max()), margin=1))
    print("MultiTaskGP:", summary(results))


def rules() -> None:
    rng, ratios, results = np.random.default_rng(SEED), [], []
    for seed in range(9):
        X = torch.randint(4, (30, 12)).double()
        Y = torch.tensor([[potts_function(12, 4, seed)(x)] for x in X.numpy()])
        model = fitted(SingleTaskGP(X, Y, input_transform=transforms.Normalize(12)))
        function, columns = LogExpectedImprovement(model, Y.max()), [torch.arange(4)] * 12
        pairs = [
            {int(i): int(rng.integers(4)) for i in rng.permutation(12)[:2]} for _ in range(100)
        ]
        plain = solved(function, discrete_choices=columns, margin=1)
        results.append(solved(function, discrete_choices=columns, margin=1, forbidden=pairs))
        ratios.append(results[-1].seconds / plain.seconds)
    print(f"100 rules on 4^12: {summary(results)}, {statistics.median(ratios):.2f}x the plain call")


def wide_integers() -> None:
    for sizes in (5001, 6001, 7001), (10**5,) * 3:
        results, top = [], torch.tensor(sizes).double() - 1
        for seed in range(5):
            torch.manual_seed(100 * SEED + seed)
            X = (torch.rand(30, 3) * top).round()
            Y = (X / top @ (2 * torch.randn(3, 4).double())).sin().sum(dim=1, keepdim=True)
            model = fitted(SingleTaskGP(X, Y, input_transform=transforms.Normalize(3)))
            columns = [torch.arange(size) for size in sizes]
            results.append(solved(LogExpectedImprovement(model, Y.max()), discrete_choices=columns))
        print(f"{sizes}: {summary(results)}")


def gaps() -> None:
    for d, lengthscale in (50, 3.0), (60, 4.0), (60, 5.0):
        case = random_case("Ising", d, 150, SEED).fitted(lengthscale)
        for name, limit in ("mean", 10), ("ucb", 10), *[("ucb", 30)] * (lengthscale == 4):
            result = solved(case.acquisition(name), margin=1, time_limit=limit)
            value, gap = (float(v / case.Y.std()) for v in (result.values, result.gaps))
            print(
                f"D = {d}, l = {lengthscale}, {name}, {limit} s: value {value:.3f}, gap {gap:.2f}"
            )


def time_limits() -> None:
    case = load_family("noisy-loop", SEED)[8]
    for name, function in (
        ("UCB", case.acquisition("ucb")),
        ("qLogNEI", qLogNoisyExpectedImprovement(case.model(), case.X)),
    ):
        solved(function)
        print(
            f"{name}, q = 400 in 2 s: {solve_acqf_ilp(function, 400, time_limit=2).seconds:.2f} s"
        )


def fallback() -> None:
    """On a function that is not read."""
    ratios, leads = [], []
    for case in load_family("noisy-loop", SEED)[::5]:
        function = qProbabilityOfImprovement(case.model(), case.Y.max())
        bits = [torch.tensor([0.0, 1.0]).double()] * case.X.shape[1]
        (_, value), seconds = timed(
            lambda f=function, b=bits, X=case.X: optimize_acqf_discrete_local_search(
                f, b, 1, X_avoid=X
            )
        )
        result = solve_acqf_ilp(function, X_avoid=case.X)
        ratios.append(seconds / result.seconds)
        leads.append((result.values - value).item())
    print(f"qPI: {statistics.median(ratios):.1f}x the local search, leads {np.round(leads, 3)}")


CHECKS = {
    check.__name__: check
    for check in (encodings, tasks, rules, wide_integers, gaps, time_limits, fallback)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CHECKS, default=list(CHECKS))
    warnings.simplefilter("ignore")
    for name in parser.parse_args().only:
        torch.manual_seed(SEED)
        CHECKS[name]()


if __name__ == "__main__":
    main()
