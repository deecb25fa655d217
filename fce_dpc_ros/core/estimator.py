"""The invariant Kalman filter: it forgets data at the rate α, and never the prior.

    θ_{t+1} − μ = α (θ_t − μ) + √(1 − α²) w_t,   w_t ~ N(0, Q),      y_t = C_t θ_t + e_t.

Arrays have a leading axis of filters, one per candidate α, then an axis of outputs.
"""

import numpy as np
from scipy.linalg.blas import daxpy, dgemm

from .arx import Array
from .prior import Prior

_SMALLEST_EIGENVALUE = 1e-13  # relative to the largest, after a repair


class InvariantFilter:
    """Holds θ̂_{t|t−1} (`mean`) and Σ_{t|t−1} (`covariance`)."""

    def __init__(self, prior: Prior, filters: int = 1) -> None:
        self.prior = prior
        self.mean = np.repeat(prior.mean[None], filters, axis=0)
        self.covariance = np.repeat(prior.covariance[None], filters, axis=0)
        size = prior.mean.shape[1]
        self._rows = self.covariance.reshape(-1, size)
        # Views for BLAS, which then updates each Σ in place while it is in the cache.
        self._views = [
            (matrix.T, matrix.reshape(-1), prior_covariance.reshape(-1))
            for bank in self.covariance
            for matrix, prior_covariance in zip(bank, prior.covariance, strict=True)
        ]

    def project(self, regressor: Array) -> tuple[Array, Array, Array]:
        """Return C θ̂, Σ Cᵀ and C Σ Cᵀ."""
        direction = self._rows.dot(regressor).reshape(self.mean.shape)
        variance = direction.dot(regressor)
        if min(variance.ravel().tolist()) < 0 and np.isfinite(self.covariance).all():
            self.repair()
            direction = self.covariance @ regressor
            variance = np.maximum(direction @ regressor, 0.0)
        return self.mean.dot(regressor), direction, variance

    def update(self, direction: Array, innovation: Array, variance: Array, alpha: Array) -> None:
        """Learn from one innovation of variance Λ, then move one step on at the rate `alpha`."""
        self.mean += direction * (innovation / variance)[..., None]
        self.mean -= self.prior.mean
        self.mean *= alpha[..., None]
        self.mean += self.prior.mean

        # Σ ← α²Σ − vvᵀ + (1 − α²)Q. One vector times itself keeps Σ symmetric.
        vectors = direction * (alpha / np.sqrt(variance))[..., None]
        columns = vectors.reshape(len(self._views), -1, 1)
        for (matrix, flat, prior), column, rate in zip(
            self._views, columns, alpha.ravel().tolist(), strict=True
        ):
            dgemm(-1.0, column, column, rate * rate, matrix, 0, 1, 1)
            daxpy(prior, flat, len(flat), 1.0 - rate * rate)

    def repair(self) -> None:
        """Make Σ positive again, should rounding on extreme signals have broken it."""
        values, vectors = np.linalg.eigh(self.covariance)
        floor = _SMALLEST_EIGENVALUE * abs(values).max(axis=-1, keepdims=True)
        root = vectors * np.sqrt(np.maximum(values, floor))[..., None, :]
        self.covariance[:] = root @ root.swapaxes(-1, -2)


def batch_posterior(
    mean: Array, covariance: Array, regressors: Array, outputs: Array, noise: float
) -> tuple[Array, Array]:
    """One output's posterior mean and covariance at α = 1. The prior may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    whitened = regressors @ root / np.sqrt(noise)
    residual = (outputs - regressors @ mean) / np.sqrt(noise)
    information, axes = np.linalg.eigh(whitened.T @ whitened)
    precision = 1.0 + np.maximum(information, 0.0)
    shift = axes @ (residual @ whitened @ axes / precision)
    factor = root @ axes / np.sqrt(precision)
    return mean + root @ shift, factor @ factor.T
