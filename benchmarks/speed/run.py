"""Time whole calls against BoTorch's local search, on each family of models."""

import argparse
import json
import time
import warnings
from collections.abc import Callable

import torch
from botorch.optim import optimize_acqf_discrete_local_search

from benchmarks.speed.families import ACQUISITIONS, FAMILIES, RESULTS, Case, load_family
from botorch_ilp import solve_acqf_ilp

SEED = 20
# Outside the short loops, UCB and LogEI run on every third model, with this limit.
SHORT_LIMIT = 2.0


def timed(call: Callable) -> tuple[object, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def local_search(case: Case, name: str) -> tuple[torch.Tensor | None, float]:
    """With its defaults. It knows no margin, so it avoids the observed points."""
    bits = [torch.tensor([0.0, 1.0], dtype=torch.double)] * case.X.shape[1]
    if "equality_constraints" in case.space:
        return None, float("nan")
    function, columns = case.acquisition(name), case.space.get("discrete_choices", bits)
    (_, value), seconds = timed(
        lambda: optimize_acqf_discrete_local_search(function, columns, q=1, X_avoid=case.X)
    )
    return value, seconds


def measure(case: Case, name: str, time_limit: float) -> dict:
    function, arguments = case.acquisition(name), case.arguments(name)
    result, seconds = timed(lambda: solve_acqf_ilp(function, time_limit=time_limit, **arguments))
    theirs, peer_seconds = local_search(case, name)
    ours = result.values
    if arguments["margin"] > 1:  # Values are compared over the same points.
        ours = solve_acqf_ilp(function, time_limit=SHORT_LIMIT, **arguments | {"margin": 1}).values
    unit = 1.0 if name == "log_ei" else case.Y.std()
    return {
        "problem": case.problem,
        "count": len(case.X),
        "d": case.X.shape[1],
        "acquisition": name,
        "time_limit": time_limit,
        "certified": result.certified,
        "nodes": result.nodes,
        "seconds": seconds,
        "peer_seconds": peer_seconds,
        "lead": float("nan") if theirs is None else ((ours - theirs) / unit).item(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--seed", type=int, default=SEED)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    torch.manual_seed(args.seed)
    (RESULTS / "speed").mkdir(parents=True, exist_ok=True)
    for family in args.families:
        cases, rows = load_family(family, args.seed), []
        measure(cases[0], "mean", 0.1)  # Compiles, and loads what torch loads lazily.
        for name in ACQUISITIONS:
            is_full = name == "mean" or family.startswith("loop")
            sample = cases if is_full else [c for i, c in enumerate(cases) if i % 3 == i // 3 % 3]
            rows += [measure(case, name, 30.0 if is_full else SHORT_LIMIT) for case in sample]
        (RESULTS / "speed" / f"{family}.json").write_text(json.dumps(rows))
        print(family, sum(row["certified"] for row in rows), "of", len(rows), "proved", flush=True)


if __name__ == "__main__":
    main()
