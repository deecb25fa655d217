"""Two ways to choose α by empirical Bayes: the paper's Newton step, and a weighted bank."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...arrays import Array, State
from ...storage.checkpoint import fill_arrays
from . import kernels
from .estimator import InvariantFilter
from .prior import Prior


class Estimator(ABC):
    """An invariant filter together with its choice of α.

    `project` predicts an output from its regressor; `learn` may then be given that output.
    """

    def __init__(self, prior: Prior, filters: int) -> None:
        self.filter, self.prior = InvariantFilter(prior, filters), prior
        self.still = np.zeros(len(prior.mean))  # 1 for an output that is to update its offset alone

    @property
    @abstractmethod
    def alpha(self) -> Array:
        """The rate in use, per output."""

    @abstractmethod
    def present(self) -> tuple[Array, Array]:
        """θ̂ and Σ per output, not copied. There may be further states after those of θ."""

    def moments(self) -> tuple[Array, Array]:
        """θ̂ and Σ per output, as arrays that later learning leaves alone."""
        (mean, covariance), size = self.present(), self.prior.mean.shape[1]
        return mean[:, :size].copy(), covariance[:, :size, :size].copy()

    def project(self, regressor: Array) -> tuple[Array, Array]:
        """The predicted output, and the variance that the model's uncertainty gives it."""
        self.filter.project(regressor)
        predicted, spread = self.filter.mixed.copy()
        return predicted, spread

    @abstractmethod
    def learn(self, output: Array, noise: Array) -> None:
        """Update with the output that belongs to the latest projection."""

    def coefficients(self) -> Array:
        """θ̂ alone."""
        return self.present()[0][:, : self.prior.mean.shape[1]].copy()

    def load_chances(self) -> list[float]:
        """Per output, the chance that a load has just come or gone; 0 if it cannot tell."""
        return [0.0] * len(self.prior.mean)

    def set_moments(self, mean: Array, covariance: Array) -> None:
        bank = self.filter
        bank.mean[:], bank.covariance[:] = mean, covariance
        bank.losses[:], bank.weights[:] = 0.0, 1 / len(bank.weights)

    def finish(self) -> None:
        """`learn` leaves no work for later."""
        return None

    def offsets(self, horizon: int) -> Array | None:
        """What each output's constant term has added to it over the next samples, if anything."""
        return None

    def shift(self, lags: Array, outputs: Array) -> None:
        self.filter.shift(lags, outputs)

    def arrays(self) -> dict[str, Array]:
        """Everything that learning changes."""
        return {"mean": self.filter.mean, "covariance": self.filter.covariance}

    def restore(self, state: State) -> None:
        fill_arrays(self.arrays(), state)


class NewtonEstimator(Estimator):
    """One filter, whose α takes a Newton step on the averaged likelihood at every sample.

    α = a + b / (1 + e^−η), where η in [−1, 1] spans [alpha_min, 1].
    """

    def __init__(self, prior: Prior, alpha: float, alpha_min: float, beta: float) -> None:
        super().__init__(prior, 1)
        self._beta, self._alpha_min = beta, alpha_min
        # Per output: α, and the averages of the gradient and of the Hessian.
        self._state = np.tile([alpha, 0.0, 0.0], (len(prior.mean), 1))
        self._moments = self.filter.mean[0], self.filter.covariance[0]

    @property
    def alpha(self) -> Array:
        return self._state[:, 0].copy()

    def present(self) -> tuple[Array, Array]:
        return self._moments

    def moments(self) -> tuple[Array, Array]:
        return self._moments[0].copy(), self._moments[1].copy()

    def learn(self, output: Array, noise: Array) -> None:
        own = self.filter
        kernels.adapt_by_newton(
            self._state,
            own.regressors,
            own.projections,
            *own.prior,
            output,
            noise,
            self._alpha_min,
            self._beta,
            own.steps,
            own.mean,
            own.covariance,
            own.direction,
        )

    def arrays(self) -> dict[str, Array]:
        return {**super().arrays(), "newton": self._state}


class Hypothesis(NamedTuple):
    """What one filter of a bank expects. Losses are −2 log likelihood."""

    forgetting: float = 1e-8  # 1 − α²
    jumps: float = 0.0  # variance of the offset's sudden change per sample, in σ²
    drift: float = 0.0  # and that of its gradual change
    penalty: float = 0.0  # loss per sample, so that a tie goes to the simpler explanation
    handicap: float = 14.0  # the most that it can trail by, since a load may come at any time
    blending: float = 1.0  # share of the merged moments that it takes when it has no weight


class BankEstimator(Estimator):
    """Filters with fixed values of α, weighted by their discounted marginal likelihoods.

    They are merged by matching moments, so disagreement between them adds to Σ. A filter whose
    innovation passes `limit` deviations widens Λ until it does not, as under heavy-tailed noise.
    Otherwise one shock would throw a slow filter's weakly known coefficients far off, for long.
    """

    def __init__(
        self, prior: Prior, forgetting: tuple[float, ...], discount: float, limit: float = 0.0
    ) -> None:
        super().__init__(prior, len(forgetting))
        self._discount, self._limit = discount, limit
        self.hypotheses = np.array([Hypothesis(rate, handicap=np.inf) for rate in forgetting])
        self._alphas = np.sqrt(1 - np.array(forgetting))
        self._merged = self.filter.mean[0].copy(), self.filter.covariance[0].copy()

    @property
    def alpha(self) -> Array:
        return self._alphas.dot(self.filter.weights)

    def present(self) -> tuple[Array, Array]:
        self._merge()
        return self._merged

    def learn(self, output: Array, noise: Array) -> None:
        self._weigh(output, noise)
        self.filter.advance()

    def _weigh(self, output: Array, noise: Array) -> None:
        bank = self.filter
        kernels.weigh(
            bank.scores,
            bank.projections,
            self.hypotheses,
            output,
            noise,
            self.still,
            self._discount,
            self._limit,
            bank.steps,
        )

    def _merge(self) -> None:
        kernels.merge(self.filter.mean, self.filter.covariance, self.filter.weights, *self._merged)

    def arrays(self) -> dict[str, Array]:
        return {**super().arrays(), "losses": self.filter.losses, "weights": self.filter.weights}
