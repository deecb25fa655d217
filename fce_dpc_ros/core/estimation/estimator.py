"""The invariant Kalman filter: it forgets data at the rate α, and never the prior.

    θ_{t+1} − μ = α (θ_t − μ) + √(1 − α²) w_t,   w_t ~ N(0, Q),      y_t = C_t θ_t + e_t.

Arrays have a leading axis of filters, one per candidate α, then an axis of outputs.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg.blas import daxpy, dgemm, dscal

from ...arrays import Array
from .prior import Prior

_SMALLEST_EIGENVALUE = 1e-13  # relative to the largest, after a repair


class InvariantFilter:
    """Holds θ̂_{t|t−1} (`mean`) and Σ_{t|t−1} (`covariance`).

    At these sizes the cost of a step is that of its calls, so everything is updated in place,
    by BLAS, through views that are made once.
    """

    def __init__(self, prior: Prior, filters: int = 1) -> None:
        self.prior = prior
        size = prior.mean.shape[1]
        vectors = np.zeros((2, filters, *prior.mean.shape))
        self.mean, direction = vectors  # the second is Σ Cᵀ
        self.mean[:], self.direction = prior.mean, direction
        self.covariance = np.repeat(prior.covariance[None], filters, axis=0)
        self._vectors, self._directions = vectors.reshape(-1, size), direction.reshape(-1)
        self._rows = self.covariance.reshape(-1, size)
        self._projections = np.zeros(len(self._vectors))
        self.projections = self._projections.reshape(vectors.shape[:-1])
        self.predicted, self.spread = self.projections
        self._flat_spread = self.spread.reshape(-1)
        self._views = [
            (
                self.mean[index],
                direction[index][:, None],
                self.covariance[index].T,
                self.covariance[index].reshape(-1),
                prior.mean[index[1]] if prior.mean[index[1]].any() else None,
                prior.covariance[index[1]].reshape(-1),
            )
            for index in np.ndindex(self.spread.shape)
        ]

    def project(self, regressor: Array) -> None:
        """Set `predicted` to C θ̂ and `spread` to C Σ Cᵀ."""
        self._rows.dot(regressor, self._directions)
        self._vectors.dot(regressor, self._projections)
        if min(self._flat_spread.tolist()) < 0 and np.isfinite(self.covariance).all():
            self.repair()
            self._rows.dot(regressor, self._directions)
            self._vectors.dot(regressor, self._projections)
            np.maximum(self.spread, 0.0, out=self.spread)

    def update(self, steps: Iterable[tuple[float, float, float]]) -> None:
        """Learn from the projected sample, then move one step on.

        `steps` gives the innovation ε, its variance Λ and the rate α, filter by filter and,
        within each, output by output.
        """
        for index, (innovation, variance, alpha) in enumerate(steps):
            mean, direction, matrix, flat, prior_mean, prior_covariance = self._views[index]
            daxpy(direction, mean, len(mean), innovation / variance)
            dscal(alpha, mean)
            if prior_mean is not None:
                daxpy(prior_mean, mean, len(mean), 1 - alpha)
            # Σ ← α²(Σ − ΣCᵀCΣ/Λ) + (1 − α²)Q. One vector times itself keeps Σ symmetric.
            kept = alpha * alpha
            dgemm(-kept / variance, direction, direction, kept, matrix, 0, 1, 1)
            daxpy(prior_covariance, flat, len(flat), 1 - kept)

    def shift(self, lags: Array, outputs: Array) -> None:
        """Change variables, to regressors less `lags` and outputs less `outputs`.

        Only the constant term, which follows the lags, changes.
        """
        n = len(lags)
        self.mean[..., n] += self.mean[..., :n].dot(lags) - outputs
        self.covariance[..., n] += self.covariance[..., :n] @ lags
        self.covariance[..., n, :] += lags @ self.covariance[..., :n, :]

    def repair(self) -> None:
        """Make Σ positive again, should rounding on extreme signals have broken it."""
        root = covariance_root(self.covariance, _SMALLEST_EIGENVALUE)
        self.covariance[:] = root @ root.swapaxes(-1, -2)


def covariance_root(covariance: Array, floor: float = 0.0) -> Array:
    """R with R Rᵀ = Σ, for a stack of them. Eigenvalues are kept above `floor` × the largest."""
    values, vectors = np.linalg.eigh(covariance)
    least = floor * abs(values).max(axis=-1, keepdims=True)
    return vectors * np.sqrt(np.maximum(values, least))[..., None, :]


def batch_posterior(
    mean: Array, covariance: Array, regressors: Array, outputs: Array, noise: float
) -> tuple[Array, Array]:
    """One output's posterior mean and covariance at α = 1. The prior may be singular."""
    root = covariance_root(covariance)
    whitened = regressors @ root / np.sqrt(noise)
    residual = (outputs - regressors @ mean) / np.sqrt(noise)
    information, axes = np.linalg.eigh(whitened.T @ whitened)
    precision = 1.0 + np.maximum(information, 0.0)
    shift = axes @ (residual @ whitened @ axes / precision)
    factor = root @ axes / np.sqrt(precision)
    return mean + root @ shift, factor @ factor.T
