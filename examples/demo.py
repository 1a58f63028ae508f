"""Maximise a cut through a graph of 30 nodes, with every step a proved optimum."""

import torch
from botorch.acquisition import PosteriorMean

from botorch_ilp import HammingGP, MarginSchedule, fit_hamming_gp, solve_acqf_ilp
from botorch_ilp.test_functions import MaxCut

torch.manual_seed(0)
cut, schedule = MaxCut(dim=30, negate=True), MarginSchedule(d=30)
X = torch.randint(2, (5, 30), dtype=torch.double)
Y = cut(X).unsqueeze(-1)

print("step  margin       value       bound  proved      time     cut    best")
for step in range(1, 21):
    model, margin = fit_hamming_gp(HammingGP(X, Y)), schedule(step, len(X))
    result = solve_acqf_ilp(PosteriorMean(model), margin=margin)
    X, Y = torch.cat([X, result.candidates]), torch.cat([Y, cut(result.candidates)[:, None]])
    print(
        f"{step:4} {margin:7} {result.values.item():11.5f} {result.upper_bounds.item():11.5f}"
        f" {result.certified!s:>7} {1000 * result.seconds:6.0f} ms {Y[-1, 0]:7.1f} {Y.max():7.1f}"
    )
