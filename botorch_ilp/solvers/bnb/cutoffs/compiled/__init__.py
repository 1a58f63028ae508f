"""The cutoff rule of each family of acquisition functions, in code that Numba compiles.

Importing a module registers its implementations of the functions in `hooks.py`. So a new family
must be imported here.
"""

from botorch_ilp.solvers.bnb.cutoffs.compiled import (
    analytic,
    ball,
    constrained,
    hypervolume,
    improvement,
    improvement_branching,
    improvement_line,
    optimism,
)

__all__ = [
    "analytic",
    "ball",
    "constrained",
    "hypervolume",
    "improvement",
    "improvement_branching",
    "improvement_line",
    "optimism",
]
