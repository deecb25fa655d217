"""The T-step predictor: the one-step ARX model applied recursively, in matrix form.

With Ψy and Ψu the block Toeplitz matrices of the output and input coefficients, W = I − Ψy, and
Φ(u_f) the regressors along the horizon with the *reference* in place of future outputs,

    ŷ_f − y_r = W⁻¹ (Φ(u_f) θ̂ − y_r).

Vectors along the horizon are time-major: every channel of step 0, then of step 1, and so on.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from ...arrays import Array, Indices
from ..estimation.arx import Structure


class Prediction(NamedTuple):
    """ŷ_f = reference + effect @ [u_f, 1]."""

    reference: Array  # (T, p)
    effect: Array  # (T·p, T·m + 1), W⁻¹ [Ψu, Φ(0) θ̂ − y_r]
    propagation: Array  # (T·p, T·p), W⁻¹
    regressors: Array  # (T, n), Φ(0)

    def outputs(self, inputs: Array) -> Array:
        return self.reference.ravel() + self.effect @ np.append(inputs, 1.0)


class Predictor:
    """Builds predictions for one model structure and horizon.

    `lead` is how many samples the first predicted output comes after the first planned input:
    0 in the paper, which plans u_t before it sees y_t, and 1 when y_t is already in hand.
    """

    def __init__(self, structure: Structure, horizon: int, lead: int) -> None:
        self.structure, self.horizon, self.lead = structure, horizon, lead
        p, order = structure.n_outputs, structure.order
        self._flat_window = np.zeros((order + horizon) * structure.width + 1)
        self._flat_window[-1] = 1.0
        window = self._flat_window[:-1].reshape(order + horizon, structure.width)
        self._past = window[:order]
        self._future_outputs = window[order:, :p]
        self._planned_inputs = window[order - lead : order - lead + horizon, p:]
        self._regressor_indices = structure.regressor_indices(horizon)

        # θ̂, the residuals Φ(0) θ̂ − y_r, and a zero that stands for every lag outside the model.
        count = p * structure.size
        self._entries = np.zeros(count + horizon * p + 1)
        self._coefficients = self._entries[:count].reshape(p, -1)
        self._residuals = self._entries[count:-1].reshape(horizon, p)
        self._output_toeplitz = self._toeplitz(structure.output_block.start, p, 0)
        input_toeplitz = self._toeplitz(structure.input_block.start, structure.n_inputs, lead)
        self._drive = np.column_stack([input_toeplitz, count + np.arange(horizon * p)])
        self._identity = np.eye(horizon * p)

    def _toeplitz(self, start: int, channels: int, lead: int) -> Indices:
        p, horizon = self.structure.n_outputs, self.horizon
        step, output, earlier, channel = np.indices((horizon, p, horizon, channels))
        lag = step - earlier + lead
        index = output * self.structure.size + start + (lag - 1) * channels + channel
        inside = (lag >= 1) & (lag <= self.structure.order)
        return np.where(inside, index, -1).reshape(horizon * p, horizon * channels)

    def regressors(self, past: Array, outputs: Array, inputs: Array | float) -> Array:
        """Φ along the horizon, after the window `past`, for (T, p) outputs and (T, m) inputs."""
        self._past[...] = past
        self._future_outputs[...] = outputs
        self._planned_inputs[...] = inputs
        return self._flat_window[self._regressor_indices]

    def predict(
        self, mean: Array, past: Array, reference: Array, offsets: Array | None = None
    ) -> Prediction:
        """Predict with coefficients `mean` (p, n) around a reference of shape (T, p).

        `offsets` add to the constant term along the horizon.
        """
        regressors = self.regressors(past, reference, 0.0)
        self._coefficients[...] = mean
        np.subtract(regressors.dot(mean.T), reference, self._residuals)
        if offsets is not None:
            self._residuals += offsets
        w = self._identity - self._entries[self._output_toeplitz]
        # LAPACK is column-major: inverting the transpose in place avoids two copies.
        propagation = dtrtri(w.T, 0, 1, 1)[0].T
        effect = propagation.dot(self._entries[self._drive])
        return Prediction(reference, effect, propagation, regressors)

    def model_variance(self, propagation: Array, regressors: Array, covariance: Array) -> Array:
        """The diagonal of M Σ Mᵀ with M = W⁻¹ Φ, summed over the outputs' independent θ."""
        spread = regressors @ covariance @ regressors.T
        gains = propagation.reshape(-1, self.horizon, len(covariance)).transpose(2, 0, 1)
        return np.maximum(((gains @ spread) * gains).sum(axis=(0, 2)), 0.0)

    def forecast(
        self, prediction: Prediction, covariance: Array, noise: Array, past: Array, inputs: Array
    ) -> tuple[Array, Array]:
        """The outputs (T, p) under `inputs`, and their variance from θ and from future noise."""
        outputs = prediction.outputs(inputs).reshape(self.horizon, -1)
        regressors = self.regressors(past, outputs, inputs.reshape(self.horizon, -1))
        variance = self.model_variance(prediction.propagation, regressors, covariance)
        variance += prediction.propagation**2 @ np.tile(noise, self.horizon)
        return outputs, variance.reshape(outputs.shape)
