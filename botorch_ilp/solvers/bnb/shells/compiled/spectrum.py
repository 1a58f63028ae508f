"""A proved bound on the eigenvalues of a symmetric matrix.

Each matrix is the leading `n x n` corner of its array, where `n` is the length of the vector.
Its entries have the outcome's units, so they are never squared.
"""

import math

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import dot

_POWER_STEPS = 16
_FIRST_MARGIN = 0.02


@compiled
def estimate_eigenvalue(matrix: Floats, vector: Floats, image: Floats, shift: float) -> float:
    """The power method on `matrix / shift + I`. Turns `vector` towards the top eigenvector."""
    estimate = 0.0
    for _ in range(_POWER_STEPS):
        for i in range(len(vector)):
            image[i] = dot(vector, matrix[i]) / shift + vector[i]
        growth = math.sqrt(dot(image, image)) + 1e-200
        for i in range(len(vector)):
            vector[i] = image[i] / growth
        estimate = shift * (growth - 1)
    return estimate


@compiled
def is_eigenvalue_bound(bound: float, matrix: Floats, factor: Floats, n: int) -> bool:
    """Whether `bound * I - matrix` has a Cholesky factor, and so is positive definite."""
    for j in range(n):
        known = factor[j, :j]
        pivot = bound - matrix[j, j] - dot(known, known)
        if pivot <= 0:
            return False
        scale = -1 / math.sqrt(pivot)
        for i in range(j + 1, n):
            factor[i, j] = scale * (matrix[j, i] + dot(known, factor[i]))
    return True


@compiled
def eigenvalue_bound(matrix: Floats, factor: Floats, vector: Floats, image: Floats) -> float:
    """A little more than the largest eigenvalue. `vector` is a guess at its eigenvector."""
    n, total = len(vector), 1e-200
    for i in range(n):
        for j in range(n):
            total += abs(matrix[i, j])
    typical = total / max(n * math.sqrt(n), 1.0)  # As for a matrix of random entries.
    estimate = estimate_eigenvalue(matrix, vector, image, typical)
    margin = _FIRST_MARGIN * typical
    while not is_eigenvalue_bound(estimate + margin, matrix, factor, n):
        margin *= 3
    return estimate + margin
