"""The T-step predictor: the one-step ARX model applied recursively, in matrix form.

With Ψy and Ψu the block Toeplitz matrices of the output and input coefficients, W = I − Ψy, and
Φ(u_f) the regressors along the horizon with the *reference* in place of future outputs,

    ŷ_f − y_r = W⁻¹ (Φ(u_f) θ̂ − y_r).

Vectors along the horizon are time-major: every channel of step 0, then of step 1, and so on.
Separate models are stacked, one after another, along the first axis of every array.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..estimation.arx import Structure
from . import kernels


class Prediction(NamedTuple):
    """ŷ_f = reference + effect @ [u_f, 1]."""

    reference: Array  # (T, p)
    effect: Array  # (T·p, T·m + 1), W⁻¹ [Ψu, Φ(0) θ̂ − y_r]
    propagation: Array  # (T·p, T·p), W⁻¹
    regressors: Array  # (T, n), Φ(0)

    def outputs(self, inputs: Array) -> Array:
        """Time-major, whatever the models."""
        horizon, size = len(self.reference), self.effect.shape[1] - 1
        plans = np.reshape(inputs, (-1, size, 1))
        effect = self.effect.reshape(len(plans), -1, size + 1)
        errors = (effect[..., :-1] @ plans)[..., 0] + effect[..., -1]
        return (self.reference + np.hstack([*errors.reshape(len(plans), horizon, -1)])).ravel()


class Predictor:
    """Builds predictions for one model structure and horizon.

    `lead` is how many samples the first predicted output comes after the first planned input:
    0 in the paper, which plans u_t before it sees y_t, and 1 when y_t is already in hand.
    """

    def __init__(self, structure: Structure, horizon: int, lead: int) -> None:
        self.structure, self.horizon, self.lead = structure, horizon, lead
        p = structure.n_outputs
        self._no_inputs, self.no_offsets = (np.zeros((horizon, n)) for n in (structure.n_inputs, p))
        self.no_signals = np.zeros((horizon, structure.known * p))

    def regressors(
        self, past: Array, outputs: Array, inputs: Array | float, known: Array | None = None
    ) -> Array:
        """Φ along the horizon, after the window `past`, for (T, p) outputs and (T, m) inputs."""
        return kernels.regressors(
            _dense(past),
            _dense(outputs),
            inputs if inputs is self._no_inputs else self._no_inputs + inputs,
            self.no_signals if known is None else known,
            self.structure.models,
            1 - self.lead,
            self.structure.size,
        )

    def predict(
        self,
        mean: Array,
        past: Array,
        reference: Array,
        offsets: Array | None = None,
        known: Array | None = None,
    ) -> Prediction:
        """Predict with coefficients `mean` (p, n) around a reference of shape (T, p).

        `offsets` add to the constant term along the horizon. `known` has the friction terms' rows.
        """
        structure, reference = self.structure, _dense(reference)
        regressors = self.regressors(past, reference, self._no_inputs, known)
        effect, propagation = kernels.predict(
            _dense(mean),
            regressors,
            reference,
            self.no_offsets if offsets is None else offsets,
            structure.order,
            structure.own[1],
            1 - self.lead,
        )
        return Prediction(reference, effect, propagation, regressors)

    def model_variance(self, propagation: Array, regressors: Array, covariance: Array) -> Array:
        """The diagonal of M Σ Mᵀ with M = W⁻¹ Φ, summed over the outputs' independent θ."""
        stacked = kernels.model_variance(propagation, regressors, _dense(covariance), self.horizon)
        return np.maximum(self.structure.by_time(stacked, self.horizon).ravel(), 0.0)

    def forecast(
        self, prediction: Prediction, covariance: Array, noise: Array, past: Array, inputs: Array
    ) -> tuple[Array, Array]:
        """The outputs (T, p) under `inputs`, and their variance from θ and from future noise."""
        structure, horizon = self.structure, self.horizon
        outputs = prediction.outputs(inputs).reshape(horizon, -1)
        rows = structure.by_time(inputs, horizon)
        regressors = self.regressors(past, outputs, rows)
        regressors[:, structure.known_block] = prediction.regressors[:, structure.known_block]
        variance = self.model_variance(prediction.propagation, regressors, covariance)
        noises = np.tile(noise.reshape(structure.models, -1), horizon)[..., None]
        spread = (prediction.propagation**2).reshape(structure.models, -1, noises.shape[1]) @ noises
        return outputs, variance.reshape(outputs.shape) + structure.by_time(spread, horizon)


def _dense(values: Array) -> Array:
    return np.ascontiguousarray(values, float)
