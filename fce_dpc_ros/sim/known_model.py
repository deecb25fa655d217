"""The floor: predictive control with the plant's true present coefficients and noise-free state."""

import numpy as np

from ..arrays import Array
from ..core.estimation.arx import Structure
from ..core.planning.fce import FceCost, Weights
from ..core.planning.predictor import Predictor
from ..core.planning.qp import Solver
from .loop import Experiment
from .plants import LinearPlant


class KnownModel:
    """Minimises the paper's cost for an experiment whose plant is a `LinearPlant`.

    `lead` is 0 for the paper's timing, and 1 to use the latest output.
    """

    def __init__(
        self,
        experiment: Experiment,
        horizon: int,
        lead: int,
        limits: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        assert isinstance(experiment.plant, LinearPlant)
        self._experiment, self._plant, self._lead = experiment, experiment.plant, lead
        self._order = max(len(self._plant.states), len(self._plant.inputs))
        predictor = Predictor(Structure(1, 1, self._order), horizon, lead)
        weights = Weights(np.ones(1), np.full(1, 1e-4), np.zeros(1), np.zeros(1), fce=0.0)
        self._cost = FceCost(predictor, weights)
        self._solver = Solver(horizon, np.full(1, np.inf), bool(np.isfinite(limits).any()))
        self._bounds = np.full(horizon, limits[0]), np.full(horizon, limits[1])
        self._rows = np.arange(horizon) + lead
        self._window = np.zeros((self._order + 1, 2))

    def step(self, output: Array, reference: Array) -> Array:
        plant, order, lead = self._plant, self._order, self._lead
        self._window[-1, 1] = plant.inputs[0]
        self._window = np.vstack([self._window[1:], [plant.states[0], 0.0]])
        coefficients = plant.coefficients(self._experiment.time + lead)
        mean = np.hstack([part + [0.0] * (order - len(part)) for part in coefficients])
        _, hessian, gradient = self._cost.pose(
            (mean[None], np.zeros((1, len(mean), len(mean)))),
            self._window[lead : lead + order],
            reference.take(self._rows, 0, mode="clip") - plant.offset,
            *(None, None, 0.0),
        )
        plan = self._solver.solve(hessian, gradient, *self._bounds)
        assert plan is not None
        return plan[:1]
