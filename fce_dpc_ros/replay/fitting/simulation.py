"""Runs a controller against a recording.

The simulated output is the recorded one plus the model's response to the difference in the
commands. So it keeps every disturbance and all the noise that the log holds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...core.controller import Controller
from ...core.model import Model
from ...core.model.responses import own_step_responses
from ...core.status import Status

WATCHED = 30  # samples before the take-over
LOST = 1000.0  # in the model's units; a run that strays this far ends
_WORKING = (Status.CONTROLLING, Status.DOUBTING, Status.BASELINE, Status.CONTACT)
# From the latest difference in the commands to the next in the outputs.
Plant = Callable[[Array], Array]


class Run(NamedTuple):
    outputs: Array
    inputs: Array
    delays: Array | None = None  # in seconds, by which it ran late along its path


class Stopped(Exception):  # noqa: N818
    """The simulated controller stopped on a fault, so its run shows nothing of control."""


def plant_of(model: Model, coefficients: Array, length: int) -> Plant:
    """For a controller that runs at the rate of `model`."""
    structure, row = model.structure, 0
    p, order, size = structure.n_outputs, structure.order, structure.input_block.stop
    differences = np.zeros((order + length + 1, structure.width))
    lags, flat = structure.regressor_indices(length + 1)[..., :size], differences.ravel()
    coefficients = coefficients[:, :size]

    def advance(change: Array) -> Array:
        nonlocal row
        differences[order + row, p:] = change / model.input_scale
        row += 1
        differences[order + row, :p] = (coefficients * flat[lags[..., row, :]]).sum(axis=1)
        return differences[order + row, :p] * model.output_scale

    return advance


def drive_of(model: Model, coefficients: Array) -> Plant:
    """For a controller that may run several times as fast as `model`."""
    length = (model.structure.order + 1) * model.measurements
    steps = own_step_responses(model, length, coefficients)
    pulses = np.diff(steps, axis=0, prepend=0.0)
    changes = np.zeros(pulses.shape)

    def advance(change: Array) -> Array:
        changes[1:], changes[0] = changes[:-1], change
        return np.einsum("ij,ij->j", pulses, changes)

    return advance


def simulate(
    controller: Controller, plant: Plant, recorded: Run, references: Array, ahead: int = 1
) -> tuple[Run, Array]:
    """The run, and its corrections. It sees `ahead` rows of the reference. Raises `Stopped`."""
    model, settings = controller.model, controller.settings
    assert model is not None
    outputs, inputs = recorded.outputs.copy(), recorded.inputs.copy()
    corrections, delays = np.zeros(inputs.shape), np.zeros(len(inputs))
    for row in range(WATCHED):
        controller.observe(outputs[row], inputs[row])
    change, lost, faults = (
        np.zeros(settings.n_inputs),
        LOST * np.maximum(model.output_scale, outputs.std(axis=0)),
        0,
    )
    for row in range(WATCHED, len(outputs)):
        difference = plant(change)
        if not (abs(difference) < lost).all():
            outputs[row:] += lost
            break
        outputs[row] += difference
        command = controller.step(outputs[row], references[row : row + ahead])
        change, inputs[row], delays[row] = command - inputs[row], command, controller.delay
        faults += controller.status not in _WORKING
        if controller.stopped or faults > len(outputs) / 2:
            raise Stopped(controller.reason or controller.status.value)
        if settings.has_baseline:
            corrections[row] = controller.added
    return Run(outputs, inputs, delays), corrections
