"""BOCS (Baptista and Poloczek, 2018): Thompson sampling of a sparse quadratic model.

The model's coefficients have a horseshoe prior and are drawn by Gibbs sampling. The drawn
quadratic is maximised by its semidefinite relaxation and random-hyperplane rounding.
"""

import numpy as np
from scipy.linalg import solve

SWEEPS_PER_DRAW = 100
RELAXATION_STEPS = 300
ROUNDINGS = 100


def quadratic_features(X: np.ndarray) -> np.ndarray:
    first, second = np.triu_indices(X.shape[1], k=1)
    return np.hstack([X, X[:, first] * X[:, second]])


class HorseshoeChain:
    """A Gibbs chain over regression coefficients that carries on as the data grow."""

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self.rng = rng
        self.local, self.local_mixer = np.ones(size), np.ones(size)
        self.shared, self.shared_mixer, self.noise = np.ones(3)

    def draw(self, features: np.ndarray, y: np.ndarray) -> np.ndarray:
        features, y = features - features.mean(axis=0), (y - y.mean()) / (y.std() or 1.0)
        for _ in range(SWEEPS_PER_DRAW):
            coefficients = self._draw_coefficients(features, y)
            self._draw_scales(coefficients, y - features @ coefficients)
        return coefficients

    def _draw_coefficients(self, features: np.ndarray, y: np.ndarray) -> np.ndarray:
        # Correcting a prior draw needs only an n x n solve, and n is far below the model's size.
        variance = np.clip(self.local * self.shared, 1e-12, 1e8)
        prior = self.rng.normal(size=len(variance)) * np.sqrt(variance * self.noise)
        misfit = y - features @ prior - self.rng.normal(size=len(y)) * np.sqrt(self.noise)
        gram = (features * variance) @ features.T + np.eye(len(y))
        return prior + variance * (features.T @ solve(gram, misfit, assume_a="pos"))

    def _draw_scales(self, coefficients: np.ndarray, residuals: np.ndarray) -> None:
        squares, size = coefficients**2, len(coefficients)
        spread = residuals @ residuals + np.sum(squares / self.local) / self.shared
        self.noise = max(self._inverse_gamma((len(residuals) + size) / 2, spread / 2), 1e-10)
        squares = squares / (2 * self.noise)
        self.local = self._inverse_gamma(1, 1 / self.local_mixer + squares / self.shared)
        self.shared = self._inverse_gamma(
            (size + 1) / 2, 1 / self.shared_mixer + np.sum(squares / self.local)
        )
        self.local_mixer = self._inverse_gamma(1, 1 + 1 / self.local)
        self.shared_mixer = self._inverse_gamma(1, 1 + 1 / self.shared)

    def _inverse_gamma(self, shape: float, scale: np.ndarray) -> np.ndarray:
        return scale / self.rng.gamma(shape, size=np.shape(scale))


def maximise_quadratic(coefficients: np.ndarray, d: int, rng: np.random.Generator) -> np.ndarray:
    """Round the semidefinite relaxation, which is solved in factored form."""
    pairs = np.zeros((d, d))
    pairs[np.triu_indices(d, k=1)] = coefficients[d:]
    pairs += pairs.T
    # In spins, with one extra spin that stands for the constant +1.
    form = np.zeros((d + 1, d + 1))
    form[:d, :d] = pairs / 8
    form[d, :d] = form[:d, d] = coefficients[:d] / 4 + pairs.sum(axis=1) / 8
    # The shift is constant on the feasible set and makes every power step an ascent.
    form -= 1.01 * np.linalg.eigvalsh(form)[0] * np.eye(d + 1)
    vectors = rng.normal(size=(d + 1, d + 1))
    for _ in range(RELAXATION_STEPS):
        vectors = form @ vectors
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    sides = rng.normal(size=(ROUNDINGS, d + 1)) @ vectors.T > 0
    points = (sides[:, :d] == sides[:, d:]).astype(float)
    return points[np.argmax(quadratic_features(points) @ coefficients)]
