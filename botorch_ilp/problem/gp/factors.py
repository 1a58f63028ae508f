"""Cholesky factors of covariance matrices, and their vector-Jacobian products (`vjp`)."""

from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError

# What GPyTorch adds to a diagonal in turn, so that we factorise the same matrix as it does.
_GPYTORCH_JITTERS = (0.0, *(1e-8 * 10.0**power for power in range(6)))
# Shares of the prior's variance to add in turn for a set of points, in which some may coincide.
_SET_JITTERS = (1e-9, 1e-6, 1e-3)


def cholesky(matrix: Floats, added: Floats | float = 0.0) -> Floats:
    """The lower factor, with `added` on the diagonal, and GPyTorch's jitter if it needs any."""
    for jitter in _GPYTORCH_JITTERS:
        shifted = np.array(matrix, order="F")
        np.fill_diagonal(shifted, matrix.diagonal() + added + jitter)
        factor, failure = lapack.dpotrf(shifted, lower=True, overwrite_a=True)
        if not failure:
            return factor
    raise UnreadableError("a model whose kernel matrix is not positive definite")


def inverse_factor(factor: Floats) -> Floats:
    return lapack.dtrtri(factor, lower=True)[0] if len(factor) else factor


def set_factors(covariances: Floats, prior_variances: Floats) -> Floats:
    """The lower factors of `C x n x q x q` covariances. Each of `C` outcomes has its own scale."""
    identities = prior_variances[:, None, None, None] * np.eye(covariances.shape[-1])
    for jitter in _SET_JITTERS:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(covariances + jitter * identities).astype(float, copy=False)
    raise UnreadableError("a model whose posterior covariance is not positive definite")


def cholesky_vjp(factors: Floats, grad_factors: Floats) -> Floats:
    """From a gradient in `... x q x q` factors `L` to the symmetric gradient in `L L^T`.

    That is the symmetric part of `L^-T P L^-1`, where `P` is the lower triangle of `L^T grad`,
    with its diagonal halved. See Murray (2016), "Differentiation of the Cholesky decomposition".
    """
    size = factors.shape[-1]
    if size == 1:
        return grad_factors / (2 * factors)
    # The upper triangle of the gradient reaches only that of the product, which is dropped.
    lower = (factors.swapaxes(-1, -2) @ grad_factors) * (np.tri(size) - np.eye(size) / 2)
    inverses = np.linalg.inv(factors)
    grad = inverses.swapaxes(-1, -2) @ lower @ inverses
    return (grad + grad.swapaxes(-1, -2)) / 2


def remaining_deviations(loadings: Floats, variances: Floats) -> Floats:
    """The standard deviations of `y = loadings . z + e`, given the first 0, 1, ... `p` of `z`.

    `z` holds `p` independent standard normals, and `e` has the `variances`. For `... x p` loadings
    and `...` variances, the result is `... x (p + 1)`.
    """
    squares = np.concatenate([loadings**2, variances[..., None]], axis=-1)
    return np.sqrt(squares[..., ::-1].cumsum(axis=-1)[..., ::-1])


def bordered_identity_factors(loadings: Floats, variances: Floats) -> Floats:
    """The `... x (1 + p) x (1 + p)` factors of the covariance of `(y, z)`, with both as above.

    With `l` for the loadings, that covariance is `[[|l|^2 + variance, l^T], [l, I]]`. Its factor
    has a closed form, which stays exact where `y` is all but determined by `z`. With `s` for the
    remaining deviations, and rows and columns of `z` counted from 0:

        first column:  s[0], then l[i] / s[0]
        diagonal:      s[j + 1] / s[j]
        below it:      -l[i] l[j] / (s[j] s[j + 1])
    """
    p = loadings.shape[-1]
    if not p:
        return np.sqrt(variances)[..., None, None]
    deviations = remaining_deviations(loadings, variances)
    before = deviations[..., :-1]
    after = deviations[..., 1:]
    factors = np.zeros((*variances.shape, 1 + p, 1 + p))
    factors[..., 0, 0] = deviations[..., 0]
    factors[..., 1:, 0] = loadings / deviations[..., :1]
    steps = -loadings / (before * after)
    factors[..., 1:, 1:] = loadings[..., None] * steps[..., None, :] * np.tri(p, k=-1)
    diagonal = np.arange(1, 1 + p)
    factors[..., diagonal, diagonal] = after / before
    return factors
