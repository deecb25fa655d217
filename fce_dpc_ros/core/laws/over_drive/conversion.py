"""Carries what has been learnt from one kind of model to another.

A drive's model can start from the ARX model of the other laws, or from a drive's model that has
other terms. An ARX model can start from a drive's.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....settings.parameters import Settings
from ...estimation.estimator import batch_posterior
from ...learner import Learner
from ...model import Model
from ...model.responses import own_step_responses
from .drives import Drives, output_bounds
from .model import DriveModel
from .terms import Backlash, Friction, Offset, Term

STEP_DEVIATION = 0.03  # of each point of a step response that is carried over, in steps
OFFSET_DEVIATION = 0.03  # of an offset that is carried over, in bounds
LARGEST_GAIN_ERROR = 0.7  # A drive settles near its command. A model that does not is dropped.

# The simulated run, from which an ARX model learns a drive's response.
SIMULATED_SAMPLES = 1500
SAMPLES_PER_LEVEL = 10
LEAST_NOISE_SHARE = 0.01  # of the outputs' spread


class Offsets(NamedTuple):
    """What displaces each output from its command, in the output's units. NaN is unknown."""

    backlash: Array  # after a move upwards
    friction: Array  # during one
    load: Array  # always


def as_drive_model(settings: Settings, source: Model) -> DriveModel:
    """A model for these settings that starts from what `source` has learnt.

    It is the prior, updated as if the step response and the offsets of `source` had been measured.
    """
    if isinstance(source, DriveModel):
        drives = Drives.given(settings, earlier=source.structure.drives)
        model = DriveModel(settings, source.output_centre, drives)
        offsets = _offsets_of_drive(source)
        latest_command = source.input_centre + source.commands[:, 0] * settings.feedforward
    else:
        model = DriveModel(settings, source.output_centre)
        offsets = _offsets_of_arx(source, model)
        latest_command = source.unscaled_input(source.averager.acting)

    model.clear_history()  # The drives are taken to rest at their latest command.
    if source.history.real:
        model.set_input(latest_command)

    if isinstance(source, DriveModel) and _differ_only_in_torques(source, model):
        _copy_all_but_torques(source, model)
        return model

    structure = model.structure
    steps = own_step_responses(source, structure.order * model.stride) * settings.feedforward
    steps = steps.reshape(structure.order, model.stride, -1).mean(axis=1)
    if not (source.learnt and (abs(steps[-1] - 1) < LARGEST_GAIN_ERROR).all()):
        return model

    for k, bound in enumerate(output_bounds(settings)):
        _measure_step(model, k, steps[:, k])
        _measure_offset(model, k, Backlash, offsets.backlash[k], bound)
        _measure_offset(model, k, Friction, offsets.friction[k], bound)
        _measure_offset(model, k, Offset, offsets.load[k], bound)
    model.noise[:] = np.maximum(source.deviation**2, model.least_noise)
    model.learnt = source.learnt
    return model


def _differ_only_in_torques(source: DriveModel, model: DriveModel) -> bool:
    old = source.structure.drives
    new = model.structure.drives
    has_same_positions = np.array_equal(old.takes_position, new.takes_position)
    return has_same_positions and np.array_equal(old.takes_speed, new.takes_speed)


def _copy_all_but_torques(source: DriveModel, model: DriveModel) -> None:
    """The response, slip, backlash and friction keep their posterior. The rest of the terms become
    the offset, whose variance is that of the prior.
    """
    kept = model.structure.blocks[Friction].stop
    for k, load in enumerate(source.load):
        mean = model.mean[k].copy()
        covariance = model.covariance[k].copy()
        mean[:kept] = source.mean[k, :kept]
        covariance[:kept, :kept] = source.covariance[k, :kept, :kept]
        mean[model.structure.blocks[Offset]] = load
        model.restore_output(k, mean, covariance)
    model.noise[:] = np.maximum(source.noise, model.least_noise)
    model.learnt = source.learnt


def _measure_step(model: DriveModel, k: int, step: Array) -> None:
    """Update joint k with:  step = 1 + slip − usual − Σ θⱼ shapeⱼ."""
    structure = model.structure
    regressors = np.zeros((structure.order, structure.size))
    regressors[:, : structure.n_shapes] = -structure.shapes[k].T
    regressors[:, structure.n_shapes] = 1.0
    _update(model, k, regressors, step - 1 + structure.usual, STEP_DEVIATION)


def _measure_offset(
    model: DriveModel, k: int, term: type[Term], offset: float, bound: float
) -> None:
    """Update joint k's coefficient for this term. NaN, or more than the bound, is left out."""
    if abs(offset) <= bound:
        regressors = np.zeros((1, model.structure.size))
        regressors[0, model.structure.blocks[term]] = 1.0
        _update(model, k, regressors, np.array([offset]), OFFSET_DEVIATION * bound)


def _update(model: DriveModel, k: int, regressors: Array, targets: Array, deviation: float) -> None:
    mean = model.mean[k]
    covariance = model.covariance[k]
    model.restore_output(k, *batch_posterior(mean, covariance, regressors, targets, deviation**2))


def _offsets_of_drive(source: DriveModel) -> Offsets:
    """Its terms for gravity count as load, at the latest pose."""
    blocks = source.structure.blocks
    return Offsets(
        backlash=source.mean[:, blocks[Backlash]].ravel(),
        friction=source.mean[:, blocks[Friction]].ravel(),
        load=source.load,
    )


def _offsets_of_arx(arx: Model, model: DriveModel) -> Offsets:
    """At the centre of `model`. With aᵢ the coefficients of an output's own past, a constant d in
    its ARX equation displaces that output by  d / (1 − Σ aᵢ).
    """
    structure = arx.structure
    n = structure.n_outputs
    coefficients = arx.estimator.coefficients()
    lagged = coefficients[:, : structure.known_block.stop]

    def predicted_from(row: Array) -> Array:
        """The next outputs, if every past sample [y, u] was this one."""
        return (lagged * structure.per_regressor(row)).sum(axis=1)

    own_past = np.array([predicted_from(row)[k] for k, row in enumerate(np.eye(n, 2 * n))])
    with np.errstate(divide="ignore"):  # An integrator has no offsets, and gets none.
        static_gain = np.where(own_past < 1, arx.output_scale / (1 - own_past), np.nan)

    load = predicted_from((model.centre - arx.centre) / arx.scale)
    if structure.constant:
        load += coefficients[:, -1]

    # Each output's first two known signals are the direction in which its reference moves.
    known = coefficients[:, structure.known_block].reshape(n, structure.own[0], structure.known)
    own_known = known[:, 0] if structure.separate else known[np.arange(n), np.arange(n)]
    friction = own_known[:, :2].sum(axis=1)
    friction[model.structure.drives.takes_speed] = np.nan  # A speed's friction follows its sign.
    return Offsets(np.full(n, np.nan), friction * static_gain, load * static_gain)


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

    pulses = np.diff(own_step_responses(model, SIMULATED_SAMPLES), axis=0, prepend=0.0)
    answers = [np.convolve(*pair) for pair in zip(inputs.T, pulses.T, strict=True)]
    outputs = np.pad(np.transpose(answers), ((1, 0), (0, 0)))[: len(inputs)]
    noise = np.maximum(model.deviation, LEAST_NOISE_SHARE * outputs.std(axis=0))
    outputs += noise * random.standard_normal(outputs.shape)

    latest = model.commands[:, 0]
    operating_point = model.centre + np.concatenate([latest, latest * settings.feedforward])
    return operating_point + np.hstack([outputs, inputs])
