"""What a model's step response says about the plant."""

import numpy as np

from ...arrays import Array
from ..estimation.estimator import covariance_root
from .model import Model

POSTERIOR_DRAWS = 24


def likely_responses(model: Model, length: int) -> Array:
    """Step responses of models drawn from the posterior: (draws, length, outputs, inputs)."""
    mean, covariance = model.estimator.moments()
    noise = np.random.default_rng(0).standard_normal((POSTERIOR_DRAWS, *mean.shape, 1))
    draws = mean + (covariance_root(covariance) @ noise)[..., 0]
    return model.structure.step_response(draws, length)


def dead_time(model: Model) -> int:
    """Samples in which the slowest output shows nothing of a step."""
    rises = abs(model.step_response(model.structure.order + 2)).max(axis=2)
    level = np.minimum(rises.max(axis=0) / 2, 0.3)
    return int((rises >= level).argmax(axis=0).max())


def largest_accelerations(model: Model, moves: Array) -> Array:
    """The largest second difference of each output, after the inputs step by `moves`."""
    steps = np.pad(model.step_response(model.structure.order + 2), ((2, 0), (0, 0), (0, 0)))
    sizes = abs(np.diff(steps, 2, axis=0)).max(axis=0) @ (moves / model.input_scale)
    return sizes * model.output_scale


def disturbance_variance(model: Model) -> float:
    """Roughly, the part of σ² that comes from disturbances and not from the sensor.

    A sensor's noise is as large at the Nyquist frequency as the innovation is. The more the model
    damps that frequency, the more of the innovation is a real disturbance.
    """
    structure, p = model.structure, model.structure.n_outputs
    lags = model.estimator.present()[0][:, structure.output_block]
    own_lags = lags if structure.separate else lags.reshape(p, -1, p).diagonal(0, 0, 2).T
    damping = abs(1 + own_lags @ (-1.0) ** np.arange(structure.order))
    return float((model.noise * np.maximum(damping - 2, 0) ** 2).mean())


def own_step_responses(model: Model, length: int, coefficients: Array | None = None) -> Array:
    """Of each output to its own input, in their own units, from the first measurement after it.

    `coefficients` take the place of the model's estimate.
    """
    if coefficients is None:
        coefficients = model.estimator.coefficients()
    every = model.measurements
    steps = model.structure.step_response(coefficients, length // every + 1).diagonal(0, 1, 2)
    # A mean of several readings is older than the last of them.
    times = every * np.arange(1, len(steps) + 1) - (every - model.hold) / 2
    measurements = np.arange(1, length + 1)
    fine = [np.interp(measurements, np.r_[0, times], np.r_[0, each]) for each in steps.T]
    return np.transpose(fine) * model.output_scale / model.input_scale
