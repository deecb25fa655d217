"""A bank that forgets the dynamics and the offset at separate rates, to tell a load from a change.

    θ ← μ + A (θ − μ),    Σ ← A Σ A + Q − A Q A,    A = diag(α, …, α, β).

This leaves N(μ, Q) invariant if Q − A Q A is positive semi-definite. Q has no terms between the
lags and the constant, so that matrix is Q's two blocks times 1 − α² and 1 − β².

A load that drifts reaches the output gradually. One more state, after θ, holds the part of the
constant's changes that has yet to arrive.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, dscal

from ...arrays import Array
from .adaptation import BankEstimator
from .prior import Prior


class Hypothesis(NamedTuple):
    """What one filter expects. Losses are −2 log likelihood."""

    forgetting: float = 1e-8  # 1 − α²
    jumps: float = 0.0  # variance of the offset's sudden change per sample, in σ²
    drift: float = 0.0  # and that of its gradual change
    tax: float = 0.0  # loss per sample, so that a tie goes to the simpler explanation
    handicap: float = 14.0  # the most that it can trail by, since a load may come at any time
    blending: float = 1.0  # share of the merged moments that it takes when it has no weight


# A change of the dynamics takes many samples to learn, so those filters keep their own estimates.
HYPOTHESES = (
    Hypothesis(),
    Hypothesis(drift=6.0, tax=0.15),
    Hypothesis(jumps=10.0),
    Hypothesis(jumps=1e5),
    Hypothesis(1e-4, tax=0.3, handicap=np.inf, blending=0.01),
    Hypothesis(1e-2, tax=0.3, handicap=np.inf, blending=0.03),
)
STALE_WEIGHT = 0.01  # a filter of this weight is blended half as much as one of none
FASTEST_OFFSET = 0.03  # on each part of 1 − β²
PENDING = 0.985  # share of a gradual change that is still to come a sample later
_GRADUAL = np.array([[1.0, -1.0], [-1.0, 1.0]])


class SplitBank(BankEstimator):
    """The last coefficient of `prior` is the constant, whose mean is zero."""

    def __init__(self, prior: Prior, discount: float, limit: float = 0.0) -> None:
        table = Hypothesis(*np.array(HYPOTHESES).T[..., None])
        covariance = np.pad(prior.covariance, ((0, 0), (0, 1), (0, 1)))
        bound = covariance.copy()
        covariance[:, -1, -1], bound[:, -1, -1] = 1e-9, prior.covariance[:, -1, -1]
        extended = Prior(np.pad(prior.mean, ((0, 0), (0, 1))), bound)
        super().__init__(extended, tuple(np.ravel(table.forgetting)), discount, limit)
        self.prior, self._table = prior, table
        self._offset_variance = prior.covariance[:, -1, -1]
        self._variances = np.array([table.jumps, table.drift]) / self._offset_variance
        self._kept = (self._alphas**2).ravel().tolist()
        self._flat_alphas = [1.0] * len(self._kept)  # blending comes before the step in time
        self._flat = list(self.filter.covariance.reshape(len(self._kept), -1))
        self._flat_prior = covariance.reshape(len(covariance), -1)
        self._unfinished: Array | None = None  # the rates of a step in time that is still due
        self._regressor = np.ones(covariance.shape[-1])
        self._transition = np.zeros((*self._alphas.shape, 2, 2))
        self._transition[..., 1, 1] = PENDING
        self._mean, self._covariance = extended.mean.copy(), covariance.copy()
        self.filter.covariance[:] = covariance  # nothing is pending at the start

    def moments(self) -> tuple[Array, Array]:
        """Those after the latest update, less the step in time, which is slight."""
        return self._mean[:, :-1].copy(), self._covariance[:, :-1, :-1].copy()

    def set_moments(self, mean: Array, covariance: Array) -> None:
        self._unfinished = None
        self._mean[:], self._covariance[:] = 0.0, self._flat_prior.reshape(self._covariance.shape)
        self._mean[:, :-1], self._covariance[:, :-1, :-1] = mean, covariance
        super().set_moments(self._mean, self._covariance)

    def offsets(self, horizon: int) -> Array:
        return self._mean[:, -1] * PENDING ** np.arange(1.0, horizon + 1)[:, None]

    def shift(self, lags: Array, outputs: Array) -> None:
        self.finish()
        super().shift(lags, outputs)
        self._mean[:], self._covariance[:] = super().moments()

    def project(self, regressor: Array) -> tuple[Array, Array]:
        self.finish()
        self._regressor[:-1] = regressor
        return super().project(self._regressor)

    def learn(self, output: Array, noise: Array) -> None:
        self._losses += self._table.tax
        np.minimum(self._losses, self._table.handicap, out=self._losses)
        super().learn(output, noise)
        self._mean[:], self._covariance[:] = super().moments()
        self._unfinished = np.minimum(self._variances * noise, FASTEST_OFFSET)

    def finish(self) -> None:
        rates, self._unfinished = self._unfinished, None
        if rates is not None:
            self._blend_and_forget()
            self._forget_offset(*rates)

    def _blend_and_forget(self) -> None:
        """A filter that has lost its weight would hold a stale θ just when it is needed."""
        bank, outputs = self.filter, len(self._mean)
        shares = self._table.blending * STALE_WEIGHT / (STALE_WEIGHT + self._weights)
        bank.mean += shares[..., None] * (self._mean - bank.mean)
        bank.mean += (1 - self._alphas[..., None]) * (bank.prior.mean - bank.mean)
        merged = self._covariance.reshape(outputs, -1)
        steps = zip(self._flat, shares.ravel().tolist(), self._kept, strict=True)
        for index, (flat, share, kept) in enumerate(steps):
            dscal(kept * (1 - share), flat)
            daxpy(merged[index % outputs], flat, len(flat), kept * share)
            daxpy(self._flat_prior[index % outputs], flat, len(flat), 1 - kept)

    def _forget_offset(self, sudden: Array, gradual: Array) -> None:
        """A further invariant step on the constant alone, with 1 − β² = `sudden` + `gradual`."""
        mean, covariance, step = self.filter.mean, self.filter.covariance, self._transition
        step[..., 0, 0] = np.sqrt(1 - sudden - gradual)
        step[..., 1, 0] = 1 - np.sqrt(1 - gradual)
        mean[..., -2:, None] = step @ mean[..., -2:, None]
        covariance[..., -2:, :] = step @ covariance[..., -2:, :]
        covariance[..., -2:] = covariance[..., -2:] @ step.swapaxes(-1, -2)
        covariance[..., -2:, -2:] += (gradual * self._offset_variance)[..., None, None] * _GRADUAL
        covariance[..., -2, -2] += sudden * self._offset_variance

    def arrays(self) -> dict[str, Array]:
        self.finish()
        merged = {"merged_mean": self._mean, "merged_covariance": self._covariance}
        return {**super().arrays(), **merged}
