"""The model of a drive. Its prior says that the output follows the command, late.

With every signal measured from the latest output, that prior needs no data and no scale:

    y[t+1] − y[t] = Σ aᵢ (y[t−i] − y[t]) + Σ bᵢ (u[t−i] − y[t]) + slip y[t] + friction + load

This is an ARX model in other coordinates, so the usual estimator and planner run on it. An input
counts in `max_correction`s, and an output in what so much input should move it.
"""

import math

import numpy as np

from ....arrays import Array
from ....compiled import Array3, Array4, Vector, kernel
from ....settings.parameters import Settings
from ...estimation import kernels
from ...estimation.adaptation import Estimator
from ...estimation.arx import Structure
from ...estimation.prior import Prior, dc_kernel
from ...model import Model

ORDER = 10  # so its lags reach back 0.08 s or more
PRIOR_LAG_S = 0.05
KERNEL_DECAY, KERNEL_CORRELATION, INPUT_VARIANCE = 0.7, 0.5, 0.02  # of the DC prior around that lag
FRICTION_DEVIATION = 0.02  # in the model's units
FIRST_DEVIATION, LEAST_DEVIATION = 0.1, 0.003  # σ, in the model's units
LOAD_DRIFT = 0.02  # the variance of its change per sample, in σ²
LOAD_SURPRISE = 3.0  # deviations; any more of an innovation is taken for a sudden load
FORGETTING = 1e-9  # 1 − α²


def _prior(settings: Settings, structure: Structure, rate: float) -> Prior:
    order, pull = structure.order, 1 / (1 + PRIOR_LAG_S * rate)
    kernel = dc_kernel(order, (1, 1), (KERNEL_DECAY,) * 2, (KERNEL_CORRELATION,) * 2)
    mean, covariance = np.zeros(structure.size), np.zeros((structure.size, structure.size))
    mean[order : order + 2] = pull / 2
    covariance[0, 0] = pull**2  # The static gain may be off by its own size.
    covariance[1:order, 1:order] = kernel[:-1, :-1]
    covariance[order:-2, order:-2] = INPUT_VARIANCE * kernel
    covariance[-2, -2], covariance[-1, -1] = FRICTION_DEVIATION**2, pull**2
    # The latest output's coefficient is 1 + slip, less all the other lags'.
    to_arx = np.tile(np.eye(structure.size), (settings.n_outputs, 1, 1))
    to_arx[:, 0, 1:-2] = -1.0
    to_arx[:, order:-2] *= np.sign(settings.feedforward)[:, None, None]
    means = to_arx @ mean
    means[:, 0] += 1.0
    return Prior(means, to_arx @ covariance @ to_arx.swapaxes(1, 2))


@kernel
def _explain_by_load(
    covariance: Array4,
    direction: Array3,
    projections: Array3,
    output: Vector,
    noise: Vector,
    learns: Vector,
    steps: Array3,
) -> None:
    """Set the filter's `steps`, after widening the load for whatever else cannot explain."""
    for k in range(len(output)):
        innovation = (output[k] - projections[kernels.PREDICTED, 0, k]) * learns[k]
        variance = projections[kernels.SPREAD, 0, k] + noise[k]
        sudden = max((innovation / LOAD_SURPRISE) ** 2 - variance, 0.0)
        added = sudden + LOAD_DRIFT * noise[k] * learns[k]
        covariance[0, k, -1, -1] += added
        direction[0, k, -1] += added
        steps[0, k, 0], steps[0, k, 2] = innovation, math.sqrt(1 - FORGETTING)
        steps[0, k, 1] = variance + added if learns[k] else np.inf


class LoadEstimator(Estimator):
    """One filter, whose constant term drifts, and takes all of a surprise."""

    def __init__(self, prior: Prior) -> None:
        super().__init__(prior, 1)
        self.learns = np.ones(len(prior.mean))  # 0 for an output whose sample teaches nothing

    @property
    def alpha(self) -> Array:
        return np.full(len(self.learns), math.sqrt(1 - FORGETTING))

    def present(self) -> tuple[Array, Array]:
        return self.filter.mean[0], self.filter.covariance[0]

    def learn(self, output: Array, noise: Array) -> None:
        own = self.filter
        _explain_by_load(
            own.covariance, own.direction, own.projections, output, noise, self.learns, own.steps
        )
        own.advance()


class DriveModel(Model):
    KIND = "drive"
    estimator: LoadEstimator

    @classmethod
    def at_rest(cls, settings: Settings, output: Array) -> "DriveModel":
        """At the prior, for a drive that has been holding `output`."""
        n, stride = settings.n_outputs, settings.drive_stride
        rate, gain = settings.rate_hz / stride, np.array(settings.feedforward)
        structure = Structure(n, n, ORDER, constant=True, known=1, separate=n > 1)
        bound = np.array(settings.correction_bound)
        bound = np.where(bound > 0, bound, 0.01 * np.array(settings.input_range))
        centre, scale = (
            np.r_[output, settings.initial + gain * output],
            np.r_[bound / abs(gain), bound],
        )
        model = cls(settings, ORDER, centre, scale, _prior(settings, structure, rate), structure)
        model.noise[:], model.least_noise[:] = FIRST_DEVIATION**2, LEAST_DEVIATION**2
        model.set_stride(stride)
        return model

    def restore_dynamics(self, output: int, mean: Array, covariance: Array) -> None:
        """Put back an earlier estimate for one output. Its load is then unknown."""
        present_mean, present = (each[output] for each in self.estimator.present())
        present_mean[:-1], present[:] = mean[:-1], 0.0
        present[:-1, :-1], present[-1, -1] = covariance[:-1, :-1], 1.0

    def forget_load(self) -> None:
        """A drive's own loop hides a payload's inertia, so only the offset is in doubt."""
        self.estimator.present()[1][:, -1, -1] += self.estimator.prior.covariance[:, -1, -1]

    def _new_estimator(self, prior: Prior) -> LoadEstimator:
        return LoadEstimator(prior)

    def _learn(
        self, output: Array, innovation: Array, variance: Array, resting: list[bool] | None
    ) -> None:
        self.estimator.learn(output, self.noise)
        self.learnt += bool(self.estimator.learns.any())
        innovation, variance, _ = self.estimator.filter.steps[0].T
        change = (
            self._settings.noise_adaptation * (innovation**2 / variance - 1) * self.estimator.learns
        )
        np.maximum(self.noise * (1 + change), self.least_noise, out=self.noise)
