"""An upper bound on the eigenvalues of a symmetric matrix `M`.

The power method estimates the largest eigenvalue, and may fall short. A number `lambda` is above
all the eigenvalues exactly if `lambda I - M` is positive definite, which is when it has a Cholesky
factor. So the estimate is raised until that factorisation succeeds. Both algorithms are in Golub
and Van Loan, "Matrix Computations". The caller must allow for the rounding in the factor.

Each matrix is the leading `n x n` corner of its array, where `n` is the length of the vectors. The
entries of `M` have the outcome's units, and may be too large or too small to square.
"""

import math

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.jit.decorators import compiled
from botorch_ilp.solvers.jit.vectors import dot

# The iterations of the power method.
_POWER_STEPS = 16
# The first bound that is tried exceeds the estimate by this share of a typical eigenvalue's size.
_FIRST_MARGIN = 0.02
# That margin grows by this factor each time that the factorisation fails.
_MARGIN_GROWTH = 3
# Added to a denominator that may be zero.
_TINY = 1e-200


@compiled
def eigenvalue_bound(matrix: Floats, factor: Floats, vector: Floats, product: Floats) -> float:
    """A number that is a little above the largest eigenvalue.

    `vector` is a guess at the top eigenvector, and is replaced by a better one. The guess affects
    only the bound's tightness. `factor` and `product` are buffers, shaped as `matrix` and `vector`.
    """
    n = len(vector)
    total_size = _TINY
    for i in range(n):
        for j in range(n):
            total_size += abs(matrix[i, j])
    # With random entries, the eigenvalues are about `sqrt(n)` times as large as the mean entry.
    typical_size = total_size / max(n * math.sqrt(n), 1.0)
    estimate = estimate_eigenvalue(matrix, vector, product, typical_size)
    margin = _FIRST_MARGIN * typical_size
    while not is_eigenvalue_bound(estimate + margin, matrix, factor, n):
        margin *= _MARGIN_GROWTH
    return estimate + margin


@compiled
def estimate_eigenvalue(matrix: Floats, vector: Floats, product: Floats, scale: float) -> float:
    """Estimate the largest eigenvalue by the power method on `M / scale + I`, from `vector`.

    Adding `I` favours the top eigenvalue over negative ones of the same size. `vector` is left at
    the last iterate.
    """
    estimate = 0.0
    for _ in range(_POWER_STEPS):
        for i in range(len(vector)):
            product[i] = dot(vector, matrix[i]) / scale + vector[i]
        length = math.sqrt(dot(product, product)) + _TINY
        for i in range(len(vector)):
            vector[i] = product[i] / length
        estimate = scale * (length - 1)
    return estimate


@compiled
def is_eigenvalue_bound(bound: float, matrix: Floats, factor: Floats, n: int) -> bool:
    """Whether `bound I - M` has a Cholesky factor, which is built column by column.

    Only the part of `factor` below the diagonal is needed, and written.
    """
    for j in range(n):
        row = factor[j, :j]
        pivot = bound - matrix[j, j] - dot(row, row)
        if pivot <= 0:
            return False
        # Off its diagonal the matrix is `-M`, hence the sign.
        scale = -1 / math.sqrt(pivot)
        for i in range(j + 1, n):
            factor[i, j] = scale * (matrix[j, i] + dot(row, factor[i]))
    return True
