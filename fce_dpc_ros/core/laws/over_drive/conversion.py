"""Carries what has been learnt between a drive's model and the ARX model of the other laws."""

import numpy as np

from ....arrays import Array
from ....settings.parameters import Settings
from ...estimation.estimator import batch_posterior
from ...learner import Learner
from ...model import Model
from .model import DriveModel

STEP_DEVIATION = 0.03  # of each point of an ARX model's step response, as a share of the step
LARGEST_GAIN_ERROR = 0.7  # A drive settles near its command. A model that does not is dropped.

# The simulated run, from which an ARX model learns a drive's response.
SIMULATED_SAMPLES = 1500
SAMPLES_PER_LEVEL = 10
LEAST_NOISE_SHARE = 0.01  # of the outputs' spread


def from_arx(settings: Settings, arx: Model) -> DriveModel:
    """The prior, updated as if the ARX model's step response had been measured."""
    model = DriveModel(settings, arx.output_centre)
    structure = model.structure
    steps = _step_responses(arx, structure.order * model.stride) * settings.feedforward
    steps = steps.reshape(structure.order, model.stride, -1).mean(axis=1)
    if not (arx.learnt and (abs(steps[-1] - 1) < LARGEST_GAIN_ERROR).all()):
        return model

    mean, covariance = model.estimator.moments()
    for k, step in enumerate(steps.T):
        # step = 1 + slip − usual − Σ θⱼ shapeⱼ
        regressors = np.zeros((structure.order, structure.size))
        regressors[:, : structure.n_shapes] = -structure.shapes[k].T
        regressors[:, structure.n_shapes] = 1.0
        targets = step - 1 + structure.usual
        posterior = batch_posterior(mean[k], covariance[k], regressors, targets, STEP_DEVIATION**2)
        model.restore_output(k, *posterior)
    model.noise[:] = np.maximum(arx.deviation**2, model.least_noise)
    model.learnt = arx.learnt
    return model


def as_arx(settings: Settings, model: Model) -> Model:
    """A drive's model for another law, which learns it from a simulated run."""
    assert isinstance(model, DriveModel)
    n = settings.n_outputs
    log = _simulated_log(settings, model)
    learner = Learner(settings)
    arx = learner.model_for_log(settings, log)
    learner.model = arx
    for row in log:
        learner.observe(row[:n], row[n:])
        learner.set_input(row[n:])
    arx.learnt = model.learnt
    arx.forget_load()
    arx.clear_history()
    return arx


def _simulated_log(settings: Settings, model: DriveModel) -> Array:
    """Rows [y, u] of the model's answer to random levels about its latest command."""
    random = np.random.default_rng(0)
    shape = SIMULATED_SAMPLES // SAMPLES_PER_LEVEL, settings.n_outputs
    levels = random.choice([-1.0, 1.0], shape) * settings.correction_bound * random.random(shape)
    inputs = levels.repeat(SAMPLES_PER_LEVEL, axis=0)

    pulses = np.diff(_step_responses(model, SIMULATED_SAMPLES), axis=0, prepend=0.0)
    answers = [np.convolve(*pair) for pair in zip(inputs.T, pulses.T, strict=True)]
    outputs = np.pad(np.transpose(answers), ((1, 0), (0, 0)))[: len(inputs)]
    noise = np.maximum(model.deviation, LEAST_NOISE_SHARE * outputs.std(axis=0))
    outputs += noise * random.standard_normal(outputs.shape)

    latest = model.commands[:, 0]
    operating_point = model.centre + np.concatenate([latest, latest * settings.feedforward])
    return operating_point + np.hstack([outputs, inputs])


def _step_responses(model: Model, length: int) -> Array:
    """Of each output to its own input, in their own units, from the first measurement after it."""
    every = model.measurements
    steps = model.step_response(length // every + 1).diagonal(0, 1, 2)
    # A mean of several readings is older than the last of them.
    times = every * np.arange(1, len(steps) + 1) - (every - model.hold) / 2
    measurements = np.arange(1, length + 1)
    fine = [np.interp(measurements, np.r_[0, times], np.r_[0, each]) for each in steps.T]
    return np.transpose(fine) * model.output_scale / model.input_scale
