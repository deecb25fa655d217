"""Two ways to choose α by empirical Bayes: the paper's Newton step, and a weighted bank."""

import math
from abc import ABC, abstractmethod

import numpy as np

from .arx import Array
from .estimator import InvariantFilter
from .prior import Prior

_SIGMOID_LOW, _SIGMOID_HIGH = 1 / (1 + math.e), 1 / (1 + 1 / math.e)


def likelihood_slope(
    innovation: float, variance: float, mean_slope: float, variance_slope: float
) -> tuple[float, float]:
    """Lemma 2: the gradient and expected Hessian of L = log Λ + ε²/Λ with respect to α.

    `mean_slope` is ∂(Cθ̂)/∂α and `variance_slope` is ∂Λ/∂α.
    """
    relative_slope, scaled = variance_slope / variance, innovation / variance
    gradient = relative_slope * (1 - innovation * scaled) - 2 * scaled * mean_slope
    return gradient, relative_slope * relative_slope + 2 * mean_slope * mean_slope / variance


class Estimator(ABC):
    """An invariant filter together with its choice of α.

    `project` predicts an output from its regressor; `learn` may then be given that output.
    """

    def __init__(self, prior: Prior, filters: int) -> None:
        self.filter = InvariantFilter(prior, filters)

    @property
    @abstractmethod
    def alpha(self) -> Array:
        """The rate in use, per output."""

    @abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """θ̂ and Σ per output, as arrays that later learning leaves alone."""

    @abstractmethod
    def project(self, regressor: Array) -> tuple[Array, Array]:
        """The predicted output, and the variance that the model's uncertainty gives it."""

    @abstractmethod
    def learn(self, output: Array, noise: Array) -> None:
        """Update with the output that belongs to the latest projection."""

    def arrays(self) -> dict[str, Array]:
        """Everything that learning changes, for a checkpoint to read or to fill in place."""
        return {"mean": self.filter.mean, "covariance": self.filter.covariance}


class NewtonEstimator(Estimator):
    """One filter, whose α takes a Newton step on the averaged likelihood at every sample.

    α = a + b / (1 + e^−η), where η in [−1, 1] spans [alpha_min, 1].
    """

    def __init__(self, prior: Prior, alpha: float, alpha_min: float, beta: float) -> None:
        super().__init__(prior, 1)
        self._beta, self._alpha_min = beta, alpha_min
        self._span = (1 - alpha_min) / (_SIGMOID_HIGH - _SIGMOID_LOW)
        self._alpha = np.full((1, len(prior.mean)), alpha)
        self._averages = np.zeros((len(prior.mean), 2))  # of the gradient and of the Hessian

    @property
    def alpha(self) -> Array:
        return self._alpha[0].copy()

    def moments(self) -> tuple[Array, Array]:
        return self.filter.mean[0].copy(), self.filter.covariance[0].copy()

    def project(self, regressor: Array) -> tuple[Array, Array]:
        self._regressor = regressor
        self._predicted, self._direction, self._spread = self.filter.project(regressor)
        return self._predicted[0], self._spread[0]

    def learn(self, output: Array, noise: Array) -> None:
        innovation, variance = output - self._predicted, self._spread + noise
        prior, regressor = self.filter.prior, self._regressor
        for channel, alpha in enumerate(self._alpha[0].tolist()):
            # θ̂ − μ is α times its filtered value and Σ − Q is α² times its own, so the slopes
            # follow from the predicted state alone.
            mean_gain = self._predicted.item(channel) - prior.mean[channel].dot(regressor)
            prior_spread = prior.covariance[channel].dot(regressor).dot(regressor)
            slopes = likelihood_slope(
                innovation.item(channel),
                variance.item(channel),
                float(mean_gain) / alpha,
                2 * (self._spread.item(channel) - float(prior_spread)) / alpha,
            )
            self._alpha[0, channel] = self._newton_step(channel, alpha, *slopes)
        self.filter.update(self._direction, innovation, variance, self._alpha)

    def _newton_step(self, channel: int, alpha: float, gradient: float, hessian: float) -> float:
        old_gradient, old_hessian = self._averages[channel].tolist()
        gradient = old_gradient + self._beta * (gradient - old_gradient)
        hessian = old_hessian + self._beta * (hessian - old_hessian)
        self._averages[channel] = gradient, hessian
        if not (hessian * self._span > 0 and math.isfinite(gradient / hessian)):
            return alpha
        sigmoid = _SIGMOID_LOW + (alpha - self._alpha_min) / self._span
        slope = self._span * sigmoid * (1 - sigmoid)
        eta = math.log(sigmoid / (1 - sigmoid)) - gradient / hessian / slope
        sigmoid = 1 / (1 + math.exp(-min(max(eta, -1.0), 1.0)))
        return min(max(1 - self._span * (_SIGMOID_HIGH - sigmoid), self._alpha_min), 1.0)

    def arrays(self) -> dict[str, Array]:
        return {**super().arrays(), "alpha": self._alpha, "averages": self._averages}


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
        self._alphas = np.sqrt(1 - np.outer(forgetting, np.ones(len(prior.mean))))
        self._losses = np.zeros_like(self._alphas)  # −2 log likelihood, less the best filter's
        self._weights = np.full_like(self._alphas, 1 / len(forgetting))
        self._ones = np.ones(len(forgetting))  # a product with this sums faster than `sum`
        self._by_output = self.filter.covariance.reshape(*self._alphas.shape, -1).swapaxes(0, 1)

    @property
    def alpha(self) -> Array:
        return (self._weights * self._alphas).sum(axis=0)

    def moments(self) -> tuple[Array, Array]:
        weights, means = self._weights.T[:, None], self.filter.mean.swapaxes(0, 1)
        mean = weights @ means
        offsets = means - mean
        covariance = (offsets.swapaxes(1, 2) * weights) @ offsets
        covariance += (weights @ self._by_output).reshape(covariance.shape)
        return mean[:, 0], covariance

    def project(self, regressor: Array) -> tuple[Array, Array]:
        self._predicted, self._direction, self._spread = self.filter.project(regressor)
        predicted = self._ones.dot(self._weights * self._predicted)
        offsets = self._predicted - predicted
        return predicted, self._ones.dot(self._weights * (self._spread + offsets * offsets))

    def learn(self, output: Array, noise: Array) -> None:
        innovation, variance = output - self._predicted, self._spread + noise
        squared = innovation * innovation
        self._losses *= self._discount
        self._losses += np.log(variance) + squared / variance
        self._losses -= np.minimum.reduce(self._losses)
        np.exp(-0.5 * self._losses, out=self._weights)
        self._weights /= self._ones.dot(self._weights)
        if self._limit:
            np.maximum(variance, squared / self._limit**2, out=variance)
        self.filter.update(self._direction, innovation, variance, self._alphas)

    def arrays(self) -> dict[str, Array]:
        return {**super().arrays(), "losses": self._losses, "weights": self._weights}
