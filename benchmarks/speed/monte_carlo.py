"""Time Monte Carlo, constrained and multi-objective calls on grids, against the local search."""

import argparse
import json
import warnings

import numpy as np
import torch
from botorch.optim import optimize_acqf_discrete_local_search

from benchmarks.speed.families import RESULTS
from benchmarks.speed.functions import Outcomes, build, hypervolume_kernel, loops_for
from benchmarks.speed.run import SEED, timed
from botorch_ilp import solve_acqf_ilp

# For each function and batch size, the share of the loops that it runs on is one in this many.
WORK = {
    "qLogEI:1": 1,
    "qUCB:1": 1,
    "qLogNEI:1": 1,
    "qLogNEI:4": 3,
    "qLogEI:4": 3,
    "constrained-log-EI:1": 1,
    "constrained-qLogNEI:1": 1,
    "qLogNEHVI-2:1": 2,
}


def measure(name: str, q: int, outcomes: Outcomes) -> dict:
    X, function = outcomes[0].X, build(name, outcomes)
    result, seconds = timed(lambda: solve_acqf_ilp(function, q, X_avoid=X))
    bits, function = [torch.tensor([0.0, 1.0]).double()] * X.shape[1], build(name, outcomes)
    (theirs, _), peer_seconds = timed(
        lambda: optimize_acqf_discrete_local_search(function, bits, q, X_avoid=X)
    )
    with torch.no_grad():
        first, rival = build(name, outcomes)(torch.stack([result.candidates[:1], theirs[:1]]))
    unit = outcomes[0].Y.std().item() if name == "qUCB" else 1.0
    return {
        "proved": (result.gaps <= 1e-6 * unit).tolist(),
        "seconds": seconds,
        "peer_seconds": peer_seconds,
        "lead": (first - rival).item() / unit,
    }


def table_row(work: str, rows: list[dict]) -> str:
    runs = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    cells = [
        *work.split(":"),
        f"{runs['proved'].sum()} of {runs['proved'].size}",
        f"{1000 * np.median(runs['seconds']):.0f} ms",
        f"{runs['seconds'].max():.1f} s",
        f"{np.median(runs['peer_seconds']):.1f} s",
        f"{np.median(runs['peer_seconds'] / runs['seconds']):.3g}x",
        str((runs["lead"] > 1e-6).sum()),
        str((runs["lead"] < -1e-6).sum()),
    ]
    return "| " + " | ".join(cells) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=WORK, default=list(WORK))
    parser.add_argument("--seed", type=int, default=SEED)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    (RESULTS / "speed").mkdir(parents=True, exist_ok=True)
    for work in args.only:
        name, q = work.split(":")
        loops = loops_for(name, args.seed)[:: WORK[work]]
        if "HVI" in name:
            print(hypervolume_kernel())
        solve_acqf_ilp(build(name, loops[0]), int(q), time_limit=0.1)  # Compiles.
        rows = [measure(name, int(q), outcomes) for outcomes in loops]
        (RESULTS / "speed" / f"{name}-{q}.json").write_text(json.dumps(rows))
        print(table_row(work, rows), flush=True)


if __name__ == "__main__":
    main()
