"""The Final Control Error J + r as a quadratic in the planned inputs.

    J = ‖ŷ_f − y_r‖²_w + ‖u_f − u_r‖²_R + ‖Δu_f‖²_S        r = tr(w M Σ Mᵀ),  M = W⁻¹ Φ(u_f)

r charges a plan for how far the model's uncertainty could move its outputs.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from . import kernels
from .predictor import Prediction, Predictor

_CERTAIN = np.empty((0, 0, 0))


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
        self.predictor, self.weights = predictor, weights
        self._output_weights = np.array(weights.output, float)
        self._input_terms = np.array([weights.input, weights.input_reference, weights.move], float)
        structure, horizon = predictor.structure, predictor.horizon
        (p, m), rows = structure.own, structure.models * horizon
        prediction = (rows * p, horizon * m + 1), (rows * p, horizon * p), (rows, structure.size)
        self._shapes: tuple[tuple[int, ...], ...] = (
            *prediction,
            (rows * m, horizon * m),
            (rows * m,),
        )

    def set_input_reference(self, inputs: Array) -> None:
        self.weights = self.weights._replace(input_reference=inputs)
        self._input_terms[1] = inputs

    def pose(
        self,
        moments: tuple[Array, Array],
        past: Array,
        reference: Array,
        offsets: Array | None,
        known: Array | None,
        extra_move: float,
    ) -> tuple[Prediction, Array, Array]:
        """`Predictor.predict` and `quadratic` in one compiled call, for contiguous arrays."""
        predictor, terms = self.predictor, self._input_terms
        if extra_move:
            terms = terms.copy()
            terms[2] += extra_move
        effect, propagation, regressors, hessian, gradient = results = [
            np.empty(shape) for shape in self._shapes
        ]
        kernels.pose(
            *moments,
            past,
            reference,
            predictor.no_offsets if offsets is None else offsets,
            predictor.no_signals if known is None else known,
            self._output_weights,
            terms,
            self.weights.fce,
            predictor.structure.models,
            1 - predictor.lead,
            *results,
        )
        return Prediction(reference, effect, propagation, regressors), hessian, gradient

    def quadratic(
        self,
        prediction: Prediction,
        covariance: Array,
        last_input: Array,
        extra_move: Array | float = 0.0,
    ) -> tuple[Array, Array]:
        """Return H and g. `extra_move` adds to the inputs' move weights, for this sample."""
        predictor = self.predictor
        hessian, gradient = kernels.fce(
            prediction.effect,
            prediction.propagation,
            prediction.regressors,
            np.ascontiguousarray(covariance) if self.weights.fce else _CERTAIN,
            self._output_weights,
            self.weights.fce,
            predictor.structure.order,
            predictor.horizon,
            1 - predictor.lead,
        )
        moves = self.weights.move + extra_move
        weights, targets, _ = self._input_terms
        kernels.add_effort(hessian, gradient, weights, targets, moves, last_input)
        return hessian, gradient

    def certain_cost(
        self,
        prediction: Prediction,
        inputs: Array,
        last_input: Array,
        extra_move: Array | float = 0.0,
    ) -> float:
        """J, for a plan of shape (T, m)."""
        outputs = prediction.outputs(self.predictor.structure.stacked(inputs))
        errors = outputs.reshape(len(inputs), -1) - prediction.reference
        moves = np.diff(inputs, axis=0, prepend=last_input[None])
        effort = (inputs - self.weights.input_reference) ** 2 @ self.weights.input
        effort += moves**2 @ (self.weights.move + extra_move)
        return float((errors**2 @ self.weights.output + effort).sum())

    def regulariser(self, model_variance: Array) -> float:
        """r, from the model's share of each predicted output's variance."""
        return float(np.tile(self.weights.output, self.predictor.horizon) @ model_variance)
