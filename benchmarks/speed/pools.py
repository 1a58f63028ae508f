"""Time batches of four from `choices`, against `optimize_acqf_discrete`."""

import argparse
import warnings
from functools import partial

import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf_discrete
from gpytorch.kernels import Kernel, ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood

from benchmarks.speed.checks import in_new_process, peak_megabytes
from benchmarks.speed.functions import Outcomes, build, hypervolume_kernel, loops_for
from benchmarks.speed.run import SEED, timed
from botorch_ilp import optimize_acqf_ilp

ROWS, Q = 10**5, 4
# The peer is timed on one in this many rows, and its time is multiplied by that.
WORK = {
    "qLogEI": 1,
    "qLogNEI": 1,
    "qLogEI-Tanimoto": 1,
    "constrained-qLogNEI": 10,
    "qLogNEHVI-2": 10,
    "qLogNEHVI-3": 50,
}


class TanimotoKernel(Kernel):
    def forward(self, x1, x2, diag=False, **params):
        if diag:
            shared, sizes = (x1 * x2).sum(dim=-1), x1.sum(dim=-1) + x2.sum(dim=-1)
        else:
            shared, sizes = x1 @ x2.mT, x1.sum(dim=-1, keepdim=True) + x2.sum(dim=-1).unsqueeze(-2)
        return (shared + 1e-6) / (sizes - shared + 1e-6)


def function_for(name: str, outcomes: Outcomes):
    if name != "qLogEI-Tanimoto":
        return build(name, outcomes)
    torch.manual_seed(0)
    model = SingleTaskGP(outcomes[0].X, outcomes[0].Y, covar_module=ScaleKernel(TanimotoKernel()))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return qLogExpectedImprovement(model, outcomes[0].Y.max())


def pool(count: int) -> tuple[Outcomes, torch.Tensor]:
    """Max-Cut on 30 bits after 54 evaluations, and random rows."""
    loops = loops_for("qLogNEHVI-3", SEED)
    outcomes = next(o for o in loops if (o[0].problem, o[0].X.shape[1]) == ("MaxCut", 30))
    generator = torch.Generator().manual_seed(SEED)
    return outcomes, torch.randint(2, (count, 30), generator=generator, dtype=torch.double)


def run(optimizer, name: str, outcomes: Outcomes, choices: torch.Tensor):
    (candidates, _), seconds = timed(partial(optimizer, function_for(name, outcomes), Q, choices))
    return candidates, seconds


def time_and_memory(name: str, count: int) -> None:
    outcomes, choices = pool(count)
    run(optimize_acqf_ilp, name, outcomes, choices[:100])
    before, seconds = peak_megabytes(), run(optimize_acqf_ilp, name, outcomes, choices)[1]
    print(seconds, peak_megabytes() - before)


def alone(name: str, count: int) -> list[float]:
    """Seconds, and the megabytes that the call adds to the peak of a process of its own."""
    code = f"from benchmarks.speed.pools import *; time_and_memory({name!r}, {count})"
    return [float(word) for word in in_new_process(code).split()[-2:]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=WORK, default=list(WORK))
    warnings.simplefilter("ignore")
    for name in parser.parse_args().only:
        if "HVI" in name:
            print(hypervolume_kernel())
        (outcomes, choices), (seconds, megabytes) = pool(ROWS), alone(name, ROWS)
        share = choices[: ROWS // WORK[name]]
        theirs, peer_seconds = run(optimize_acqf_discrete, name, outcomes, share)
        is_same = torch.equal(run(optimize_acqf_ilp, name, outcomes, share)[0], theirs)
        peer_seconds *= WORK[name]
        print(
            f"| {name} | {seconds:.2f} s | {peer_seconds:.0f} s | {peer_seconds / seconds:.0f}x | "
            f"{megabytes:.0f} MB | same answer: {is_same} |",
            flush=True,
        )
        if name == "qLogNEI":
            longer, megabytes = alone(name, 10 * ROWS)
            print(f"Ten times the rows: {longer / seconds:.1f}x the time, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
