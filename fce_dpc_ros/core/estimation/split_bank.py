"""A bank that forgets the dynamics and the offset at separate rates, to tell a load from a change.

    θ ← μ + A (θ − μ),    Σ ← A Σ A + Q − A Q A,    A = diag(α, …, α, β).

This leaves N(μ, Q) invariant if Q − A Q A is positive semi-definite. Q has no terms between the
lags and the constant, so that matrix is Q's two blocks times 1 − α² and 1 − β².

A load that drifts reaches the output gradually. One more state, after θ, holds the part of the
constant's changes that has yet to arrive.
"""

import numpy as np

from ...arrays import Array
from ...settings.parameters import MAX_HORIZON
from . import kernels
from .adaptation import BankEstimator, Hypothesis
from .kernels import PENDING
from .prior import Prior

# A change of the dynamics takes many samples to learn, so those filters keep their own estimates.
HYPOTHESES = (
    Hypothesis(),
    Hypothesis(drift=6.0, penalty=0.15),
    Hypothesis(jumps=10.0),
    Hypothesis(jumps=1e5),
    Hypothesis(1e-4, penalty=0.3, handicap=np.inf, blending=0.01),
    Hypothesis(1e-2, penalty=0.3, handicap=np.inf, blending=0.03),
)
_PENDING_SHARES = PENDING ** np.arange(1.0, MAX_HORIZON + 1)[:, None]


class SplitBank(BankEstimator):
    """The last coefficient of `prior` is the constant."""

    def __init__(self, prior: Prior, discount: float, limit: float = 0.0) -> None:
        covariance = np.pad(prior.covariance, ((0, 0), (0, 1), (0, 1)))
        bound = covariance.copy()
        covariance[:, -1, -1], bound[:, -1, -1] = 1e-9, prior.covariance[:, -1, -1]
        mean, rates = np.pad(prior.mean, ((0, 0), (0, 1))), [h.forgetting for h in HYPOTHESES]
        super().__init__(Prior(mean, bound), tuple(rates), discount, limit)
        self.prior, self._start = prior, Prior(mean, covariance)  # nothing is pending at first
        self.hypotheses = np.array(HYPOTHESES)
        self._expect_jumps = np.array([float(each.jumps > 0) for each in HYPOTHESES])
        self.set_moments(*prior)

    def load_chances(self) -> list[float]:
        return self._expect_jumps.dot(self.filter.weights).tolist()

    def present(self) -> tuple[Array, Array]:
        """Those after the latest update, less the step in time, which is slight."""
        return self._merged

    def set_moments(self, mean: Array, covariance: Array) -> None:
        centre, spread = self._merged
        centre[:], spread[:] = self._start
        centre[:, :-1], spread[:, :-1, :-1] = mean, covariance
        super().set_moments(centre, spread)

    def offsets(self, horizon: int) -> Array:
        return self._merged[0][:, -1] * _PENDING_SHARES[:horizon]

    def shift(self, lags: Array, outputs: Array) -> None:
        super().shift(lags, outputs)
        self._merge()

    def learn(self, output: Array, noise: Array) -> None:
        bank = self.filter
        self._weigh(output, noise)
        kernels.update_split(
            bank.mean,
            bank.covariance,
            bank.direction,
            bank.projections,
            *self._start,
            bank.steps,
            bank.weights,
            self.hypotheses,
            noise,
            self.still,
            *self._merged,
        )

    def arrays(self) -> dict[str, Array]:
        centre, spread = self._merged
        return {**super().arrays(), "merged_mean": centre, "merged_covariance": spread}
