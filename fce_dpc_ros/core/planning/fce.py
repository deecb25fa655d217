"""The Final Control Error J + r as a quadratic in the planned inputs.

    J = ‖ŷ_f − y_r‖²_w + ‖u_f − u_r‖²_R + ‖Δu_f‖²_S        r = tr(w M Σ Mᵀ),  M = W⁻¹ Φ(u_f)

r charges a plan for how far the model's uncertainty could move its outputs.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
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
        self._root_column = None if (weights.output == 1).all() else self._root_weights[:, None]
        difference = np.eye(horizon) - np.eye(horizon, k=-1)
        # The penalties have a last row and column for the 1 in [u, 1], as the effect has.
        self._moves = np.pad(np.kron(difference.T @ difference, np.eye(m)), (0, 1))
        self._penalty = self._moves * np.append(np.tile(weights.move, horizon), 0.0)
        self._penalty[:-1, :-1] += np.diag(np.tile(weights.input, horizon))
        self._penalty[-1, :-1] = -np.tile(weights.input * weights.input_reference, horizon)
        self._penalises_moves, self._n_inputs = bool(weights.move.any()), m
        self._channels = np.arange(horizon * m + 1) % m
        self._regulariser = _Regulariser(predictor)

    def quadratic(
        self,
        prediction: Prediction,
        covariance: Array,
        last_input: Array,
        extra_move: Array | float = 0.0,
    ) -> tuple[Array, Array]:
        """Return H and g. `extra_move` adds to the inputs' move weights, for this sample."""
        effect, gains = prediction.effect, prediction.propagation
        if self._root_column is not None:
            effect, gains = effect * self._root_column, gains * self._root_column
        form = effect.T.dot(effect) + self._penalty
        if isinstance(extra_move, np.ndarray):
            form += extra_move[self._channels] * self._moves
        elif extra_move:
            form += extra_move * self._moves
        if self._penalises_moves or np.ndim(extra_move) or extra_move:
            form[-1, : self._n_inputs] -= (self.weights.move + extra_move) * last_input
        if fce := self.weights.fce:
            terms = self._regulariser.form(gains, prediction.regressors, covariance)
            form += terms if fce == 1 else fce * terms
        return form[:-1, :-1], form[-1, :-1]

    def certain_cost(
        self,
        prediction: Prediction,
        inputs: Array,
        last_input: Array,
        extra_move: Array | float = 0.0,
    ) -> float:
        """J, for a plan of shape (T, m)."""
        error = prediction.effect @ np.append(inputs, 1.0) * self._root_weights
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
        p, m, size = structure.n_outputs, structure.n_inputs, structure.size
        lags, start, plan = min(structure.order, horizon), structure.input_block.start, horizon * m
        self._horizon, self._pairs = horizon, m * m
        self._inputs = slice(start, start + lags * m)
        self._columns = [slice(source, None, p) for source in range(p)]

        # Axes: horizon step, the output whose θ errs, the output that feels it, lag.
        step, source, felt, lag = np.indices((horizon, p, p, lags))
        self._impulse = ((step * p + felt) * horizon + lag) * p + source
        source, lag, other_lag, channel, other = np.indices((p, lags, lags, m, m))
        row, column = start + lag * m + channel, start + other_lag * m + other
        self._input_block = ((source * size + row) * size + column).reshape(p, lags, -1)

        # Entries past the end of a diagonal come last in its running sum, so are never read.
        step, diagonal, pair = np.indices((horizon, horizon, m * m))
        entries = (step * horizon + np.minimum(step + diagonal, horizon - 1)) * m * m + pair
        self._diagonals = entries.reshape(horizon, -1)
        self._running_sum = np.tri(horizon + 1, horizon, -1)

        # One buffer holds those sums, then the gradient; the form is gathered from it.
        sums = (horizon + 1) * horizon * m * m
        self._buffer = np.zeros(sums + plan + 1)
        self._sums, self._gradient = (
            self._buffer[:sums].reshape(horizon + 1, -1),
            self._buffer[sums:],
        )
        first, first_channel, second, second_channel = np.indices((horizon, m, horizon, m))
        terms = horizon - 1 + lead - np.maximum(first, second)
        first_is_later = first * m + first_channel >= second * m + second_channel
        pair = np.where(
            first_is_later, first_channel * m + second_channel, second_channel * m + first_channel
        )
        entries = (terms * horizon + abs(first - second)) * m * m + pair
        self._form = np.pad(entries.reshape(plan, plan), (0, 1))
        self._form[-1, :-1] = sums + np.arange(plan)

        # Which planned input each regressor entry holds; the spare last bin takes past inputs.
        step, lag, channel = np.indices((horizon, lags, m))
        planned = step - lag - 1 + lead
        self._gradient_bins = np.where(planned >= 0, planned * m + channel, plan).ravel()

    def form(self, gains: Array, regressors: Array, covariance: Array) -> Array:
        """r's Hessian, with its gradient as a last row. `gains` is W⁻¹ with weighted rows."""
        terms: Array | None = None
        for source, columns in enumerate(self._columns):
            gain = gains[:, columns]
            term = gain.T.dot(gain.dot(regressors.dot(covariance[source, self._inputs].T)))
            terms = term if terms is None else terms + term
        assert terms is not None
        self._gradient[...] = np.bincount(self._gradient_bins, terms.ravel(), len(self._gradient))

        impulse = gains.ravel()[self._impulse]
        half = (impulse @ covariance.ravel()[self._input_block]).reshape(
            self._horizon, -1, self._pairs
        )
        spread = impulse.reshape(self._horizon, -1) @ half
        self._running_sum.dot(spread.ravel()[self._diagonals], self._sums)
        return self._buffer[self._form]
