"""A bank that forgets the dynamics and the offset at separate rates, to tell a load from a change.

    θ ← μ + A (θ − μ),    Σ ← A Σ A + Q − A Q A,    A = diag(α, …, α, β).

This leaves N(μ, Q) invariant if Q − A Q A is positive semi-definite. Q has no terms between the
lags and the constant, so that matrix is Q's two blocks times 1 − α² and 1 − β².

A load that drifts reaches the output gradually. One more state, after θ, holds the part of the
constant's changes that has yet to arrive.
"""

import math
from operator import mul
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm, dgemv, dger, drotm

from ...arrays import Array, State
from ...settings.parameters import MAX_HORIZON
from .adaptation import Estimator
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
_EXPECT_JUMPS = [hypothesis.jumps > 0 for hypothesis in HYPOTHESES]
STALE_WEIGHT = 0.01  # a filter of this weight is blended half as much as one of none
FASTEST_OFFSET = 0.03  # on each part of 1 − β²
PENDING = 0.985  # share of a gradual change that is still to come a sample later
_PENDING_SHARES = PENDING ** np.arange(1.0, MAX_HORIZON + 1)[:, None]


class SplitBank(Estimator):
    """Weighted and merged like `BankEstimator`. The last coefficient of `prior` is the constant.

    `learn` works out only the merged moments, which a plan needs. Each filter's own covariance
    waits for `finish`, which then takes it through every change while it is in the cache.
    """

    def __init__(self, prior: Prior, discount: float, limit: float = 0.0) -> None:
        covariance = np.pad(prior.covariance, ((0, 0), (0, 1), (0, 1)))
        bound = covariance.copy()
        covariance[:, -1, -1], bound[:, -1, -1] = 1e-9, prior.covariance[:, -1, -1]
        mean, count = np.pad(prior.mean, ((0, 0), (0, 1))), len(HYPOTHESES)
        super().__init__(Prior(mean, bound), count)
        self.prior, self._discount, self._limit = prior, discount, limit
        self._offset_variances = prior.covariance[:, -1, -1].tolist()
        self._alphas = np.sqrt([1 - hypothesis.forgetting for hypothesis in HYPOTHESES])
        self._losses = [[0.0] * count for _ in mean]  # by output, less the best filter's
        self._weights = [[1 / count] * count for _ in mean]
        self._unfinished: list[tuple[float, list[float]]] = []  # by output: σ², and each Λ

        # The merged moments lie beside the prior's, so one product blends a filter with both.
        means, covariances = np.stack([mean] * 2, axis=1), np.stack([covariance] * 2, axis=1)
        self._mean, self._covariance = means[:, 0], covariances[:, 0]
        self._first_covariance = covariance
        covariances = covariances.reshape(len(mean), 2, -1)
        self._targets = [(a.T, b.T) for a, b in zip(means, covariances, strict=True)]
        self._merged = means[:, :1], covariances[:, :1]

        bank = self.filter
        bank.covariance[:] = covariance  # nothing is pending at the start
        self._regressor = np.ones(mean.shape[1])
        self._means, self._directions = bank.mean.swapaxes(0, 1), bank.direction.swapaxes(0, 1)
        self._covariances = bank.covariance.reshape(count, len(mean), -1).swapaxes(0, 1)
        self._vectors = np.zeros((len(mean), 2 * count, mean.shape[1]))
        self._views = [
            [(m, d, c.reshape(len(m), -1).T, c) for m, d, c in zip(*rows, strict=True)]
            for rows in zip(self._means, self._directions, self._covariances, strict=True)
        ]
        self._projections: list[tuple[list[float], list[float]]] = []

    @property
    def alpha(self) -> Array:
        return np.dot(self._weights, self._alphas)

    def load_chances(self) -> list[float]:
        return [sum(map(mul, weights, _EXPECT_JUMPS)) for weights in self._weights]

    def coefficients(self) -> Array:
        return self._mean[:, :-1].copy()

    def moments(self) -> tuple[Array, Array]:
        """Those after the latest update, less the step in time, which is slight."""
        return self.coefficients(), self._covariance[:, :-1, :-1].copy()

    def set_moments(self, mean: Array, covariance: Array) -> None:
        self._mean[:], self._covariance[:] = 0.0, self._first_covariance
        self._mean[:, :-1], self._covariance[:, :-1, :-1] = mean, covariance
        super().set_moments(self._mean, self._covariance)
        self._losses = [[0.0] * len(row) for row in self._losses]
        self._weights = [[1 / len(row)] * len(row) for row in self._weights]
        self._unfinished = []

    def offsets(self, horizon: int) -> Array:
        return self._mean[:, -1] * _PENDING_SHARES[:horizon]

    def shift(self, lags: Array, outputs: Array) -> None:
        self.finish()
        super().shift(lags, outputs)
        weights = np.array(self._weights)
        self._merge(weights[:, None], np.hstack([0 * weights, weights])[..., None])

    def project(self, regressor: Array) -> tuple[Array, Array]:
        self.finish()
        bank, self._regressor[:-1] = self.filter, regressor
        bank.project(self._regressor)
        self._projections = list(zip(*bank.projections.transpose(0, 2, 1).tolist(), strict=True))
        merged = []
        for weights, (predictions, spreads) in zip(self._weights, self._projections, strict=True):
            mean, variance = sum(map(mul, weights, predictions)), 0.0
            for weight, predicted, spread in zip(weights, predictions, spreads, strict=True):
                variance += weight * (spread + (predicted - mean) * (predicted - mean))
            merged.append((mean, variance))
        columns = np.array(merged)
        return columns[:, 0], columns[:, 1]

    def learn(self, output: Array, noise: Array) -> None:
        rows = [self._weigh(k, output.item(k), noise.item(k)) for k in range(len(output))]
        table, count = np.array(rows), len(HYPOTHESES)
        self._means += table[:, :count, None] * self._directions
        self._merge(table[:, None, -count:], table[:, count:, None])

    def _weigh(self, k: int, output: float, noise: float) -> list[float]:
        """Returns the filters' ε/Λ, then their −weight/Λ, then their weights."""
        losses, gains, variances = [], [], []
        for hypothesis, loss, predicted, spread in zip(
            HYPOTHESES, self._losses[k], *self._projections[k], strict=True
        ):
            innovation, variance = output - predicted, spread + noise
            squared = innovation * innovation
            loss = min(loss + hypothesis.tax, hypothesis.handicap) * self._discount
            losses.append(loss + math.log(variance) + squared / variance)
            if self._limit:
                variance = max(variance, squared / self._limit**2)
            gains.append(innovation / variance)
            variances.append(variance)
        least = min(losses)
        losses = self._losses[k] = [loss - least for loss in losses]
        odds = [math.exp(-0.5 * loss) for loss in losses]
        total = sum(odds)
        weights = self._weights[k] = [each / total for each in odds]
        self._unfinished.append((noise, variances))
        return gains + [-w / v for w, v in zip(weights, variances, strict=True)] + weights

    def _merge(self, weights: Array, factors: Array) -> None:
        """`factors` weigh the outer product of each Σ Cᵀ, then of each distance from the mean."""
        (mean, covariance), vectors, count = self._merged, self._vectors, len(HYPOTHESES)
        np.matmul(weights, self._means, mean)
        np.matmul(weights, self._covariances, covariance)
        vectors[:, :count], vectors[:, count:] = self._directions, self._means - mean
        weighted = vectors * factors
        for k in range(len(mean)):
            dgemm(1.0, weighted[k].T, vectors[k].T, 1.0, self._covariance[k].T, 0, 1, 1)

    def finish(self) -> None:
        unfinished, self._unfinished = self._unfinished, []
        for k, (noise, variances) in enumerate(unfinished):
            (means, covariances), prior = self._targets[k], self._offset_variances[k]
            for hypothesis, (mean, direction, matrix, flat), weight, variance in zip(
                HYPOTHESES, self._views[k], self._weights[k], variances, strict=True
            ):
                dger(-1 / variance, direction, direction, 1, 1, matrix, 1, 1, 1)
                # A filter that has lost its weight would hold a stale θ just when it is needed.
                share = hypothesis.blending * STALE_WEIGHT / (STALE_WEIGHT + weight)
                _blend(flat, covariances, share, 1 - hypothesis.forgetting)
                _blend(mean, means, share, math.sqrt(1 - hypothesis.forgetting))
                sudden = min(hypothesis.jumps * noise / prior, FASTEST_OFFSET)
                gradual = min(hypothesis.drift * noise / prior, FASTEST_OFFSET)
                _forget_offset(mean, flat, sudden, gradual, prior)

    def arrays(self) -> dict[str, Array]:
        self.finish()
        return {
            **super().arrays(),
            **{"losses": np.transpose(self._losses), "weights": np.transpose(self._weights)},
            **{"merged_mean": self._mean, "merged_covariance": self._covariance},
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self._losses, self._weights = state["losses"].T.tolist(), state["weights"].T.tolist()


def _blend(own: Array, targets: Array, share: float, kept: float) -> None:
    """Take a `share` of the merged moment, then forget towards the prior's: the two `targets`."""
    dgemv(1.0, targets, (kept * share, 1 - kept), kept * (1 - share), own, 0, 1, 0, 1, 0, 1)


def _forget_offset(mean: Array, flat: Array, sudden: float, gradual: float, prior: float) -> None:
    """A further invariant step on the constant alone, with 1 − β² = `sudden` + `gradual`."""
    n = len(mean)
    # After its flag, BLAS takes a 2×2 matrix by columns, and applies it to two strided vectors.
    step = np.array([-1, math.sqrt(1 - sudden - gradual), 1 - math.sqrt(1 - gradual), 0, PENDING])
    drotm(mean, mean, step, 1, n - 2, 1, n - 1, 1, 1, 1)
    drotm(flat, flat, step, n, (n - 2) * n, 1, (n - 1) * n, 1, 1, 1)
    drotm(flat, flat, step, n, n - 2, n, n - 1, n, 1, 1)
    if sudden or gradual:
        flat[-n - 2] += (sudden + gradual) * prior
    if gradual:
        flat[-n - 1] -= gradual * prior
        flat[-2] -= gradual * prior
        flat[-1] += gradual * prior
