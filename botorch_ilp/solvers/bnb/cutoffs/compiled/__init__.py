"""One module for each family of acquisition functions: how a node is bounded."""

from botorch_ilp.solvers.bnb.cutoffs.compiled import (
    analytic,
    ball,
    constrained,
    improvement,
    optimism,
)

FAMILIES = (analytic, ball, constrained, improvement, optimism)
