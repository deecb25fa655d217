"""The Final Control Error J + r as a quadratic in the planned inputs.

    J = ‖ŷ_f − y_r‖²_w + ‖u_f − u_r‖²_R + ‖Δu_f‖²_S        r = tr(w M Σ Mᵀ),  M = W⁻¹ Φ(u_f)

r charges a plan for how far the model's uncertainty could move its outputs.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...arrays import Array, Indices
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
        self._penalty = np.diag(np.append(np.tile(weights.input, horizon), 0.0))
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
        per_input = isinstance(extra_move, np.ndarray)
        if per_input or extra_move or self._penalises_moves:
            moves = self.weights.move + extra_move
            form += moves[self._channels] * self._moves
            form[-1, : self._n_inputs] -= moves * last_input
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
    """The terms of r that depend on the plan.

    For each output whose θ errs, r = Σₖₖ′ K[k, k′] φₖ Σ φₖ′ᵀ, where K is the Gram matrix of that
    output's columns of W⁻¹. A planned input sits in φₖ at a lag that grows with k. So the Hessian
    is K convolved with the input block of Σ: one product, then a sum along diagonals.
    """

    def __init__(self, predictor: Predictor) -> None:
        structure, horizon, delay = predictor.structure, predictor.horizon, 1 - predictor.lead
        p, m, size = structure.n_outputs, structure.n_inputs, structure.size
        lags, start, plan = min(structure.order, horizon), structure.input_block.start, horizon * m
        self._horizon, self._inputs = horizon, slice(start, start + lags * m)

        self._flat_gram = np.zeros((horizon * p) ** 2 + 1)  # the zero is for steps past the end
        self._gram = self._flat_gram[:-1].reshape(horizon * p, -1)

        def gram_entries(source: Indices, step: Indices, other: Indices) -> Indices:
            entries = (step * p + source) * horizon * p + other * p + source
            return np.where(np.maximum(step, other) < horizon, entries, -1)

        step, source, other = np.indices((horizon, p, horizon))
        self._own_gram = gram_entries(source, step, other).reshape(-1, horizon)
        source, lag, other, planned = np.indices((p, lags, horizon, horizon))
        self._lagged_gram = gram_entries(source, planned + lag + delay, other + delay).reshape(
            p * lags, -1
        )
        # The Hessian is symmetric, so each pair of inputs is worked out once.
        others, channels = np.triu_indices(m)
        pairs = len(others)
        other_lag, pair, source, lag = np.indices((lags, pairs, p, lags))
        row, column = start + lag * m + channels[pair], start + other_lag * m + others[pair]
        self._input_block = ((source * size + row) * size + column).reshape(-1, p * lags)

        # Each row of the product is followed by zeros, which the diagonals run into.
        product = np.zeros((lags * pairs, (horizon + lags) * horizon))
        self._product, (down, along) = product[:, : horizon**2], product.strides
        self._diagonals = as_strided(
            product, (lags, pairs, horizon**2), (pairs * down + horizon * along, down, along)
        )

        # One buffer holds the Hessian, then the gradient; the form is gathered from it.
        sums = pairs * horizon**2
        self._buffer = np.zeros(sums + plan + 1)
        self._hessian, self._gradient = self._buffer[:sums].reshape(pairs, -1), self._buffer[sums:]
        entries = np.zeros((horizon, m, horizon, m), np.intp)
        entries[:, others, :, channels] = np.arange(sums).reshape(pairs, horizon, horizon)
        square = entries.reshape(plan, plan)
        self._form = np.pad(np.maximum(square, square.T), (0, 1))
        self._form[-1, :-1] = sums + np.arange(plan)

        # Which planned input each regressor entry holds; the spare last bin takes past inputs.
        step, lag, channel = np.indices((horizon, lags, m))
        planned = step - lag - delay
        self._gradient_bins = np.where(planned >= 0, planned * m + channel, plan).ravel()

    def form(self, gains: Array, regressors: Array, covariance: Array) -> Array:
        """r's Hessian, with its gradient as a last row. `gains` is W⁻¹ with weighted rows."""
        gains.T.dot(gains, self._gram)
        weighted = self._flat_gram[self._own_gram].dot(regressors).reshape(self._horizon, -1)
        terms = weighted @ covariance.reshape(-1, covariance.shape[-1])[:, self._inputs]
        self._gradient[...] = np.bincount(self._gradient_bins, terms.ravel(), len(self._gradient))

        block = covariance.ravel()[self._input_block]
        np.matmul(block, self._flat_gram[self._lagged_gram], self._product)
        np.add.reduce(self._diagonals, 0, out=self._hessian)
        return self._buffer[self._form]
