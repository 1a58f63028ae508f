"""The marginal likelihood of a GP, and its gradient, from one Cholesky factor.

See Rasmussen and Williams, Gaussian Processes for Machine Learning (2006), Eqs. 5.8 and 5.9.
"""

import math

import numpy as np
from scipy.linalg import blas, lapack

from botorch_ilp.problem.arrays import Floats


class MarginalLikelihood:
    """The density of `targets` under `N(mean, K)`.

    With `r = targets - mean` and `alpha = K^-1 r`, its negative logarithm is

        loss = (r^T alpha + log|K| + n log(2 pi)) / 2.

    Args:
        K: The `n x n` covariance, noise included. Only its lower triangle is read. If it is in
            Fortran order, it is overwritten.
        targets: The `n` outcomes.
        fits_mean: Whether the mean is the most likely constant. Otherwise it is 0.

    Raises:
        LinAlgError: If `K` is not numerically positive definite.
    """

    def __init__(self, K: Floats, targets: Floats, fits_mean: bool = False) -> None:
        self._cholesky, error_code = lapack.dpotrf(K, lower=True, overwrite_a=True)
        if error_code:
            raise np.linalg.LinAlgError("The covariance is not positive definite.")
        self.alpha = self._solve(targets)
        self.mean = 0.0
        if fits_mean:  # By generalised least squares.
            solved_ones = self._solve(np.ones(len(targets)))
            self.mean = float(self.alpha.sum() / solved_ones.sum())
            self.alpha -= self.mean * solved_ones
        self.quadratic_form = float(self.alpha @ (targets - self.mean))
        self.log_determinant = 2 * float(np.log(self._cholesky.diagonal()).sum())

    @property
    def loss(self) -> float:
        constant = len(self.alpha) * math.log(2 * math.pi)
        return (self.quadratic_form + self.log_determinant + constant) / 2

    def lower_inverse(self) -> Floats:
        """The lower triangle of the `n x n` inverse of `K`, with zeros above it."""
        return lapack.dpotri(self._cholesky, lower=True)[0]

    def grad_K(self) -> Floats:
        """The loss's `n x n` gradient in the lower triangle of `K`, with zeros above it.

        The loss changes by `<K^-1 - alpha alpha^T, dK> / 2`, in which each entry below the
        diagonal counts twice. A fitted mean adds nothing, since the loss is stationary in it.
        """
        gradient = blas.dsyr(-1.0, self.alpha, a=self.lower_inverse(), lower=True, overwrite_a=True)
        diagonal_of(gradient)[:] /= 2
        return gradient

    def _solve(self, vector: Floats) -> Floats:
        return lapack.dpotrs(self._cholesky, vector, lower=True)[0]


def diagonal_of(matrix: Floats) -> Floats:
    """A view that can be written to, for a contiguous `n x n` matrix."""
    return matrix.ravel("K")[:: len(matrix) + 1]
