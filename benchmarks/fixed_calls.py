"""A fixed set of calls that covers every strategy, to compare the package across a change.

Run it with `--out before.json`, make the change, and run it with `--against before.json`.
A value is the whole batch's, by the caller's function. A time is the least of some repeats.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import torch
from botorch import acquisition as acq
from botorch.acquisition.multi_objective import logei as volumes
from botorch.acquisition.objective import GenericMCObjective
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.kernels import PiecewisePolynomialKernel
from gpytorch.mlls import ExactMarginalLogLikelihood

from botorch_ilp import ILPBO, optim, solve_acqf_ilp

LOCAL = {"solver": "local_search"}
Outcome = tuple[float, str]  # a value, and the picks' statuses


def box(d: int) -> torch.Tensor:
    return torch.tensor([[0.0] * d, [1.0] * d], dtype=torch.double)


@cache
def model_for(
    d: int, bits: int, seed: int, outputs: int = 1, is_opaque: bool = False
) -> SingleTaskGP:
    """Fitted to 40 points, whose first columns are `bits`."""
    torch.manual_seed(seed)
    X = torch.rand(40, d, dtype=torch.double)
    X[:, :bits] = X[:, :bits].round()
    waves = torch.randn(d, 4 * outputs, dtype=torch.double) * 3 / d**0.5
    Y = (X @ waves).sin().reshape(40, outputs, 4).sum(dim=2)
    model = SingleTaskGP(X, Y, covar_module=PiecewisePolynomialKernel() if is_opaque else None)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def function_for(name: str, model: SingleTaskGP) -> acq.AcquisitionFunction:
    X = model.train_inputs[0].reshape(-1, *model.train_inputs[0].shape[-2:])[0]
    with torch.no_grad():
        best = model.posterior(X).mean[:, 0].max()
    sampler = SobolQMCNormalSampler(torch.Size([256]), seed=0)
    first = GenericMCObjective(lambda Y, X=None: Y[..., 0])
    curved = GenericMCObjective(lambda Y, X=None: -(Y - 1).square().sum(dim=-1))
    return {
        "mean": lambda: acq.PosteriorMean(model),
        "LogEI": lambda: acq.LogExpectedImprovement(model, best),
        "qLogEI": lambda: acq.qLogExpectedImprovement(model, best, sampler),
        "qUCB": lambda: acq.qUpperConfidenceBound(model, 4.0, sampler),
        "qLogNEI": lambda: acq.qLogNoisyExpectedImprovement(model, X, sampler),
        "constrained": lambda: acq.qLogNoisyExpectedImprovement(
            model, X, sampler, first, constraints=[lambda Y: Y[..., 1]]
        ),
        "composite": lambda: acq.qLogNoisyExpectedImprovement(model, X, sampler, curved),
        "qLogNEHVI": lambda: volumes.qLogNoisyExpectedHypervolumeImprovement(
            model, [-3.0, -3.0], X, SobolQMCNormalSampler(torch.Size([64]), seed=0)
        ),
        "unread": lambda: acq.ProximalAcquisitionFunction(
            acq.UpperConfidenceBound(model, 4.0), torch.ones_like(X[0]), beta=1.0
        ),
    }[name]()


def solved(name: str, model: SingleTaskGP, arguments: dict) -> Callable[[], Outcome]:
    """Makes the call, and returns what judges it, which is not timed."""
    function = function_for(name, model)
    result = solve_acqf_ilp(function, options={"threads": 1}, **arguments)

    def judge() -> Outcome:
        is_joint = hasattr(function, "sampler") and len(result.candidates) > 1
        with torch.no_grad():
            value = function(result.candidates[None]) if is_joint else result.values.mean()
        return float(value), " ".join(sorted(set(result.statuses)))

    return judge


def dropped_in(model: SingleTaskGP) -> Callable[[], Outcome]:
    function = function_for("qLogEI", model)
    _, value = optim.optimize_acqf(
        function, box(6), 2, 10, 512, post_processing_func=lambda X: X.round(decimals=1)
    )
    return lambda: (float(value), "drop-in")


def looped(seed: int) -> Callable[[], Outcome]:
    run = ILPBO(4, acquisition="auto", bounds=box(4), seed=seed, **LOCAL)
    run.run(lambda X: -(X - 0.3).square().sum(dim=1), 10, progress=False)
    return lambda: (float(run.best_Y), "loop")


def calls(seed: int) -> Iterator[tuple[str, Callable[[], Callable[[], Outcome]]]]:
    bits, few_bits = model_for(24, 24, seed), model_for(11, 11, seed, 2)
    cube, pair, mixed = model_for(6, 0, seed), model_for(6, 0, seed, 2), model_for(8, 6, seed)
    opaque = model_for(6, 0, seed, is_opaque=True)
    rows = torch.rand(4000, 6, dtype=torch.double, generator=torch.Generator().manual_seed(seed))
    in_box, listed = {"bounds": box(6)} | LOCAL, {"choices": rows}
    on_mixed = {"bounds": box(8), "discrete_dims": {i: [0, 1] for i in range(6)}}
    total = [(torch.arange(6), torch.ones(6, dtype=torch.double), 1.0)]
    across = [(torch.tensor([[0, 0], [1, 0], [2, 0]]), -torch.ones(3, dtype=torch.double), -0.5)]
    ball = [(lambda x: 0.5 - x.square().sum(), True)]
    mixture = {"equality_constraints": total, "cardinality_constraints": [(range(6), 0, 3)]}
    cases = [
        ("proof on bits", "LogEI", bits, {"margin": 1}),
        ("proof on bits", "qLogNEI", bits, {"margin": 1}),
        ("proved batch", "LogEI", bits, {"q": 3}),
        ("first pick proved", "qLogEI", bits, {"q": 3}),
        ("HiGHS", "mean", model_for(8, 8, seed), {"solver": "highs", "margin": 1}),
        ("proof on a mixed space", "LogEI", mixed, on_mixed),
        ("small grid", "qLogNEHVI", few_bits, {"q": 2}),
        ("choices", "LogEI", cube, listed | {"q": 4}),
        ("choices", "qLogEI", cube, listed | {"q": 6}),
        ("choices", "composite", pair, listed | {"q": 2}),
        ("choices", "unread", cube, listed),
        ("few choices", "qLogEI", cube, {"choices": rows[:40], "q": 2}),
        ("bits", "LogEI", bits, LOCAL),
        ("bits", "qLogNEI", bits, LOCAL | {"q": 3}),
        ("trust region", "LogEI", bits, LOCAL | {"trust_region": (torch.zeros(24), 4)}),
        ("large batch", "qLogEI", bits, LOCAL | {"q": 16}),
        ("large batch", "qUCB", cube, in_box | {"q": 12}),
        ("box", "LogEI", cube, in_box),
        ("box", "qLogNEI", cube, in_box),
        ("box", "unread", cube, in_box),
        ("box", "constrained", pair, in_box | {"q": 2}),
        ("box", "composite", pair, in_box),
        ("box", "qLogNEHVI", pair, in_box | {"q": 2}),
        ("pending points", "qLogEI", cube, in_box | {"q": 5}),
        ("many pending points", "qLogEI", cube, in_box | {"X_pending": rows[:24]}),
        ("pending points", "qUCB", cube, in_box | {"q": 3}),
        ("mixed space", "qLogNEI", mixed, on_mixed | LOCAL),
        ("mixture", "LogEI", cube, in_box | mixture),
        ("nonlinear", "LogEI", cube, in_box | {"nonlinear_inequality_constraints": ball}),
        ("whole batch", "qLogEI", cube, in_box | {"q": 4, "sequential": False}),
        ("whole batch", "qLogNEHVI", pair, in_box | {"q": 2, "sequential": False}),
        ("whole batch, called kernel", "qLogEI", opaque, in_box | {"q": 3, "sequential": False}),
        ("batch budget", "qLogNEI", cube, in_box | {"q": 3, "inequality_constraints": across}),
    ]
    for label, name, model, arguments in cases:
        yield f"{label}: {name}", partial(solved, name, model, arguments)
    yield "post-processing: qLogEI", partial(dropped_in, cube)
    yield "loop: auto", partial(looped, seed)


def measure(seeds: int, repeats: int, only: str) -> dict[str, list[dict]]:
    results: dict[str, list[dict]] = {}
    for seed in range(seeds):
        for label, call in calls(seed):
            if only not in label:
                continue
            times = []
            for _ in range(repeats):
                torch.manual_seed(seed)
                start = time.process_time()
                judge = call()
                times.append(time.process_time() - start)
            value, status = judge()
            row = {"value": value, "status": status, "seconds": min(times)}
            results.setdefault(label, []).append(row)
    return results


def compare(before: dict[str, list[dict]], after: dict[str, list[dict]]) -> None:
    print(f"{'':40} least change   largest   time / before")
    for label, rows in after.items():
        pairs = list(zip(before[label], rows, strict=False))
        changes = [new["value"] - old["value"] for old, new in pairs]
        ratio = sum(new["seconds"] for _, new in pairs) / sum(old["seconds"] for old, _ in pairs)
        is_same = all(old["status"] == new["status"] for old, new in pairs)
        status = rows[0]["status"] if is_same else "A STATUS HAS CHANGED"
        print(f"{label:40} {min(changes):12.2g} {max(changes):9.2g} {ratio:9.2f}   {status}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--only", default="", help="make the calls whose labels contain this")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    volumes._load_attempted = True  # BoTorch would spend minutes on building a C++ kernel.
    results = measure(args.seeds, args.repeats, args.only)
    if args.out:
        args.out.write_text(json.dumps(results, indent=1))
    compare(json.loads(args.against.read_text()) if args.against else results, results)


if __name__ == "__main__":
    main()
