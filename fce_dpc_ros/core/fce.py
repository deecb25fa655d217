"""The Final Control Error J + r as a quadratic in the planned inputs.

    J = ‖ŷ_f − y_r‖²_w + ‖u_f − u_r‖²_R + ‖Δu_f‖²_S        r = tr(w M Σ Mᵀ),  M = W⁻¹ Φ(u_f)

r charges a plan for how far the model's uncertainty could move its outputs.
"""

from typing import NamedTuple

import numpy as np

from .arx import Array
from .predictor import Prediction, Predictor


class Weights(NamedTuple):
    """The cost's weights, one per channel, in the model's units."""

    output: Array
    input: Array
    move: Array
    input_reference: Array
    fce: float


class FceCost:
    """Builds H and g such that J + fce·r = uᵀHu + 2gᵀu + a constant."""

    def __init__(self, predictor: Predictor, weights: Weights) -> None:
        self._predictor, self.weights = predictor, weights
        horizon, m = predictor.horizon, predictor.structure.n_inputs
        self._root_weights = np.sqrt(np.tile(weights.output, horizon))
        self._root_column = self._root_weights[:, None]
        difference = np.eye(horizon) - np.eye(horizon, k=-1)
        self._moves = np.kron(difference.T @ difference, np.eye(m))
        self._penalty = self._moves * np.tile(weights.move, horizon)
        self._penalty += np.diag(np.tile(weights.input, horizon))
        self._input_pull = np.tile(weights.input * weights.input_reference, horizon)
        self._n_inputs = m
        self._regulariser = _Regulariser(predictor)

    def quadratic(
        self, prediction: Prediction, covariance: Array, last_input: Array, extra_move: float = 0.0
    ) -> tuple[Array, Array]:
        """Return H and g. `extra_move` adds to every input's move weight, for this sample."""
        response = prediction.response * self._root_column
        hessian = response.T.dot(response)
        hessian += self._penalty
        if extra_move:
            hessian += extra_move * self._moves
        gradient = (prediction.free_error * self._root_weights).dot(response)
        gradient -= self._input_pull
        gradient[: self._n_inputs] -= (self.weights.move + extra_move) * last_input
        if self.weights.fce:
            gains = prediction.propagation * self._root_column
            if self.weights.fce != 1.0:
                gains *= self.weights.fce**0.5
            self._regulariser.add(hessian, gradient, gains, prediction.regressors, covariance)
        return hessian, gradient

    def certain_cost(
        self, prediction: Prediction, inputs: Array, last_input: Array, extra_move: float = 0.0
    ) -> float:
        """J, for a plan of shape (T, m)."""
        error = (prediction.outputs(inputs.ravel()) - prediction.reference) * self._root_weights
        moves = np.diff(inputs, axis=0, prepend=last_input[None])
        effort = (inputs - self.weights.input_reference) ** 2 @ self.weights.input
        effort += moves**2 @ (self.weights.move + extra_move)
        return float(error @ error + effort.sum())

    def regulariser(self, model_variance: Array) -> float:
        """r, from the model's share of each predicted output's variance."""
        return float(self._root_weights**2 @ model_variance)


class _Regulariser:
    """The terms of r that depend on the plan, in O(T²ρ̂) and with no three-way tensor.

    W⁻¹ is block Toeplitz, so every planned input meets the same uncertain impulse response, only
    shifted in time. With P that response's covariance, which needs only the input block of Σ,
    each entry of the Hessian is a running sum along a diagonal of P.
    """

    def __init__(self, predictor: Predictor) -> None:
        structure, horizon, lead = predictor.structure, predictor.horizon, predictor.lead
        p, m = structure.n_outputs, structure.n_inputs
        lags = min(structure.order, horizon)
        self._shape = horizon, p, m, lags
        start = structure.input_block.start
        self._inputs = slice(start, start + lags * m)

        # Entries past the end of a diagonal come last in its running sum, so are never read.
        step, diagonal = np.indices((horizon, horizon))
        self._diagonals = step * horizon + np.minimum(step + diagonal, horizon - 1)
        self._sums = np.zeros((horizon + 1, horizon, m * m))
        first, first_channel, second, second_channel = np.indices((horizon, m, horizon, m))
        terms = horizon - 1 + lead - np.maximum(first, second)
        first_is_later = first * m + first_channel >= second * m + second_channel
        pair = np.where(
            first_is_later, first_channel * m + second_channel, second_channel * m + first_channel
        )
        entries = (terms * horizon + abs(first - second)) * m * m + pair
        self._hessian_entries = entries.reshape(horizon * m, horizon * m)

        # Which planned input each regressor entry holds; the spare last bin takes past inputs.
        step, lag, channel = np.indices((horizon, lags, m))
        planned = step - lag - 1 + lead
        self._gradient_bins = np.where(planned >= 0, planned * m + channel, horizon * m).ravel()

    def add(
        self, hessian: Array, gradient: Array, gains: Array, regressors: Array, covariance: Array
    ) -> None:
        """Add r's terms in place; `gains` is W⁻¹ with its rows weighted."""
        horizon, p, m, lags = self._shape
        input_columns = covariance[:, :, self._inputs]

        by_output = gains.reshape(-1, horizon, p).transpose(2, 0, 1).copy()
        weighted = by_output.transpose(0, 2, 1) @ by_output @ regressors @ input_columns
        terms = weighted[0] if p == 1 else weighted.sum(axis=0)
        gradient += np.bincount(self._gradient_bins, terms.ravel(), horizon * m + 1)[:-1]

        # Axes: horizon step, the output whose θ errs, the output that feels it, lag.
        impulse = gains.reshape(horizon, p, horizon, p)[:, :, :lags].transpose(0, 3, 1, 2).copy()
        block = input_columns[:, self._inputs].reshape(p, lags, m, lags, m).transpose(0, 1, 3, 2, 4)
        half = impulse @ block.reshape(p, lags, -1)
        spread = impulse.reshape(horizon, -1) @ half.reshape(horizon, -1, m * m)
        diagonals = spread.reshape(-1, m * m).take(self._diagonals, 0)
        np.add.accumulate(diagonals, 0, out=self._sums[1:])
        hessian += self._sums.take(self._hessian_entries)
