"""Two ways to choose α by empirical Bayes: the paper's Newton step, and a weighted bank."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg.blas import ddot

from ...arrays import Array, State
from ...storage.checkpoint import fill_arrays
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
        self.filter, self.prior = InvariantFilter(prior, filters), prior

    @property
    @abstractmethod
    def alpha(self) -> Array:
        """The rate in use, per output."""

    @abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """θ̂ and Σ per output, as arrays that later learning leaves alone."""

    @abstractmethod
    def project(self, regressor: Array) -> tuple[Array, Array]:
        """The predicted output, and the variance that the model's uncertainty gives it.

        The next projection may overwrite both.
        """

    @abstractmethod
    def learn(self, output: Array, noise: Array) -> None:
        """Update with the output that belongs to the latest projection."""

    def coefficients(self) -> Array:
        """θ̂ alone."""
        return self.moments()[0]

    def load_chances(self) -> list[float]:
        """Per output, the chance that a load has just come or gone; 0 if it cannot tell."""
        return [0.0] * len(self.prior.mean)

    def set_moments(self, mean: Array, covariance: Array) -> None:
        self.filter.mean[:], self.filter.covariance[:] = mean, covariance

    def finish(self) -> None:
        """Do now any work that `learn` left for later, because no plan needs it."""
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
        self._span = (1 - alpha_min) / (_SIGMOID_HIGH - _SIGMOID_LOW)
        # Per output: α, and the averages of the gradient and of the Hessian.
        self._state = np.tile([alpha, 0.0, 0.0], (len(prior.mean), 1))
        self._has_prior_mean = bool(prior.mean.any())
        self._moments = self.filter.mean[0], self.filter.covariance[0]
        self._projection = self.filter.predicted[0], self.filter.spread[0]

    @property
    def alpha(self) -> Array:
        return self._state[:, 0].copy()

    def moments(self) -> tuple[Array, Array]:
        return self._moments[0].copy(), self._moments[1].copy()

    def project(self, regressor: Array) -> tuple[Array, Array]:
        self._regressor = regressor
        self.filter.project(regressor)
        return self._projection

    def learn(self, output: Array, noise: Array) -> None:
        prior, regressor, steps = self.filter.prior, self._regressor, []
        for channel, (alpha, gradient, hessian) in enumerate(self._state.tolist()):
            predicted, spread = (
                self.filter.predicted.item(channel),
                self.filter.spread.item(channel),
            )
            innovation, variance = output.item(channel) - predicted, spread + noise.item(channel)
            # θ̂ − μ is α times its filtered value and Σ − Q is α² times its own, so the slopes
            # follow from the predicted state alone.
            if self._has_prior_mean:
                predicted = ddot(self._moments[0][channel] - prior.mean[channel], regressor)
            prior_spread = ddot(prior.covariance[channel].dot(regressor), regressor)
            # While Σ is still Q, the difference is rounding, and a Newton step on it is arbitrary.
            excess = 0.0 if math.isclose(spread, prior_spread) else spread - prior_spread
            slopes = likelihood_slope(innovation, variance, predicted / alpha, 2 * excess / alpha)
            gradient += self._beta * (slopes[0] - gradient)
            hessian += self._beta * (slopes[1] - hessian)
            if hessian * self._span > 0 and math.isfinite(gradient / hessian):
                alpha = self._newton_step(alpha, gradient / hessian)
            self._state[channel] = alpha, gradient, hessian
            steps.append((innovation, variance, alpha))
        self.filter.update(steps)

    def _newton_step(self, alpha: float, step: float) -> float:
        """Carry a step in α to η by the chain rule, take it there, and project η onto [−1, 1]."""
        sigmoid = _SIGMOID_LOW + (alpha - self._alpha_min) / self._span
        eta = math.log(sigmoid / (1 - sigmoid)) - step / (self._span * sigmoid * (1 - sigmoid))
        if abs(eta) >= 1:
            return 1.0 if eta > 0 else self._alpha_min
        return 1 - self._span * (_SIGMOID_HIGH - 1 / (1 + math.exp(-eta)))

    def arrays(self) -> dict[str, Array]:
        return {**super().arrays(), "newton": self._state}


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
        self._flat_alphas = self._alphas.ravel().tolist()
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
        bank = self.filter
        bank.project(regressor)
        predicted = self._ones.dot(self._weights * bank.predicted)
        offsets = bank.predicted - predicted
        return predicted, self._ones.dot(self._weights * (bank.spread + offsets * offsets))

    def set_moments(self, mean: Array, covariance: Array) -> None:
        super().set_moments(mean, covariance)
        self._losses[:], self._weights[:] = 0.0, 1 / len(self._weights)

    def learn(self, output: Array, noise: Array) -> None:
        innovation, variance = output - self.filter.predicted, self.filter.spread + noise
        squared = innovation * innovation
        self._losses *= self._discount
        self._losses += np.log(variance) + squared / variance
        self._losses -= np.minimum.reduce(self._losses)
        np.exp(-0.5 * self._losses, out=self._weights)
        self._weights /= self._ones.dot(self._weights)
        if self._limit:
            np.maximum(variance, squared / self._limit**2, out=variance)
        columns = innovation.ravel().tolist(), variance.ravel().tolist(), self._flat_alphas
        self.filter.update(zip(*columns, strict=True))

    def arrays(self) -> dict[str, Array]:
        return {**super().arrays(), "losses": self._losses, "weights": self._weights}
