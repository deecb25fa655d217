"""The invariant Kalman filter: it forgets data at the rate α, and never the prior.

    θ_{t+1} − μ = α (θ_t − μ) + √(1 − α²) w_t,   w_t ~ N(0, Q),      y_t = C_t θ_t + e_t.

Arrays have a leading axis of filters, one per candidate α, then an axis of outputs.
"""

from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from . import kernels
from .prior import Prior

_SMALLEST_EIGENVALUE = 1e-13  # relative to the largest, after a repair


class InvariantFilter:
    """Holds θ̂_{t|t−1} (`mean`) and Σ_{t|t−1} (`covariance`) of one filter or several.

    `steps[f, k]` holds the innovation ε, its variance Λ and the rate α for `advance`.
    """

    def __init__(self, prior: Prior, filters: int = 1) -> None:
        self.prior = prior = Prior(*(np.array(moment, float, order="C") for moment in prior))
        self.mean, self.covariance = (np.repeat(moment[None], filters, 0) for moment in prior)
        outputs = len(prior.mean)
        self.regressors = np.ones_like(prior.mean)  # C, per output
        self.direction = np.zeros_like(self.mean)  # Σ Cᵀ
        self.projections, self.scores = np.zeros((2, 2, filters, outputs))
        self.predicted, self.spread = self.projections
        self.losses, self.weights = self.scores  # −2 log likelihood, less the best filter's
        self.weights[:] = 1 / filters
        self.mixed = np.zeros((2, outputs))  # the mean and variance of the weighted predictions
        self.steps = np.zeros((filters, outputs, 3))
        self._projecting = (
            *(self.mean, self.covariance, self.regressors, self.weights),
            *(self.direction, self.projections, self.mixed),
        )

    def project(self, regressor: Array) -> None:
        """Set `predicted` to C θ̂ and `spread` to C Σ Cᵀ. A short C is filled up with ones."""
        self.regressors[:, : regressor.shape[-1]] = regressor
        if kernels.project(*self._projecting) and np.isfinite(self.covariance).all():
            self.repair()
            kernels.project(*self._projecting)

    def compare(self, regressor: Array, output: Array, noise: Array) -> tuple[Array, Array, float]:
        """`project`, and return ε, Λ and the largest ε²/σ² of the output that came."""
        self.regressors[:, : regressor.shape[-1]] = regressor
        errors = np.empty((2, len(output)))
        surprise = kernels.compare(*self._projecting, output, noise, errors)
        if surprise < 0:
            self.repair()
            surprise = abs(kernels.compare(*self._projecting, output, noise, errors))
        return errors[0], errors[1], surprise

    def update(self, steps: Iterable[tuple[float, float, float]]) -> None:
        """`advance` with these steps: filter by filter and, within each, output by output."""
        self.steps.reshape(-1, 3)[:] = list(steps)
        self.advance()

    def advance(self) -> None:
        """Learn from the projected sample, then move one step on."""
        kernels.update(self.mean, self.covariance, self.direction, *self.prior, self.steps)

    def shift(self, lags: Array, outputs: Array) -> None:
        """Change variables, to regressors less `lags` and outputs less `outputs`."""
        each = np.empty((len(outputs), lags.shape[-1]))
        each[:] = lags
        kernels.shift(self.mean, self.covariance, each, outputs)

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
