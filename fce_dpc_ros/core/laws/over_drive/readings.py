"""Turns measurements into samples of the model: the mean of the readings and of their regressors.

Each reading is paired with the commands that came just before it. So a reading that is missing or
repeated can simply be left out of the mean.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....compiled import Array3, Flags, Matrix, Vector, dot, helper, kernel
from ....records import Record, Table, table
from ....storage.stateful import Stateful
from .prior import StepStructure

LONGEST_HOLD_S = 0.25  # the longest for which a slow sensor may repeat a reading
HOLD_GROWTH = 1.1  # The estimate of that time falls at once, and rises by this factor at most.
HOLDS_UNTIL_AT_REST = 2  # A reading that is repeated for longer is that of a joint at rest.


class Sensor(Record):
    """One joint's sensor, and its readings in the present sample. Times are in measurements."""

    latest: float  # reading
    age: float  # of that reading
    hold: float  # for which the sensor usually repeats a reading
    count: float  # of the readings in the sample
    total: float  # their sum, each less what the prior's response predicts


class Response(NamedTuple):
    """The fixed parts of the pending response h; see `prior`."""

    usual: Vector
    shapes: Array3
    stride: int


class Sample(NamedTuple):
    """One linear equation for each joint:  target = regressorsᵀ θ + noise."""

    targets: Vector
    regressors: Matrix
    is_measured: Flags  # false for a joint that had no new reading


@helper
def _is_new(sensor: Sensor, reading: float, longest_hold: float) -> bool:
    """False while a slow sensor repeats itself, since the reading's age would be learnt as lag."""
    if reading == sensor.latest:
        return sensor.age >= HOLDS_UNTIL_AT_REST * sensor.hold
    sensor.hold = min(sensor.age, HOLD_GROWTH * sensor.hold, longest_hold)
    sensor.latest = reading
    sensor.age = 0.0
    return True


@kernel
def _add(
    output: Vector,
    commands: Matrix,
    response: Response,
    longest_hold: float,
    sensors: Table[Sensor],
    sums: Matrix,
) -> None:
    stride = response.stride
    n_shapes = response.shapes.shape[1]
    moves = np.empty(len(response.usual))
    for k in range(len(output)):
        sensor = sensors[k]
        sensor.age += 1
        for i in range(commands.shape[1] - 1, 0, -1):
            commands[k, i] = commands[k, i - 1]
        if np.isnan(output[k]) or not _is_new(sensor, output[k], longest_hold):
            continue

        past = commands[k, 1:]
        for i in range(len(moves)):
            moves[i] = past[i * stride] - past[(i + 1) * stride]
        for j in range(n_shapes):
            sums[k, j] -= dot(response.shapes[k, j], moves)
        sums[k, n_shapes] += past[0]
        sensor.total += output[k] - past[0] + dot(response.usual, moves)
        sensor.count += 1


@kernel
def _take(sensors: Table[Sensor], sums: Matrix, path_regressors: Matrix, sample: Sample) -> None:
    from_commands = sums.shape[1]
    for k in range(len(sensors)):
        sensor = sensors[k]
        count = max(sensor.count, 1.0)
        sample.is_measured[k] = sensor.count > 0
        sample.targets[k] = sensor.total / count
        for j in range(from_commands):
            sample.regressors[k, j] = sums[k, j] / count
            sums[k, j] = 0.0
        for j in range(path_regressors.shape[1]):
            sample.regressors[k, from_commands + j] = path_regressors[k, j]
        sensor.count = 0.0
        sensor.total = 0.0


class Readings(Stateful):
    """`commands[joint]` has a column for each measurement, newest first. Column 0 is acting now."""

    SAVED = ("_sensors", "_sums")

    def __init__(self, structure: StepStructure, stride: int, rate_hz: float) -> None:
        n = structure.n_outputs
        self.commands = np.zeros((n, structure.order * stride + 2))
        # The last regressor is the load's, and stays 1.
        self.sample = Sample(np.zeros(n), np.ones((n, structure.size)), np.zeros(n, bool))
        self._response = Response(structure.usual, structure.shapes, stride)
        self._longest_hold = LONGEST_HOLD_S * rate_hz
        self._sensors = table(Sensor, n)
        self._sensors["hold"] = self._longest_hold
        self._sums = np.zeros((n, structure.n_shapes + 1))  # of the shapes' regressors, and slip's

    def add(self, output: Array) -> None:
        """Add a measurement to the sample, and move `commands` on by one. NaN is no reading."""
        _add(output, self.commands, self._response, self._longest_hold, self._sensors, self._sums)

    def take(self, path_regressors: Array) -> Sample:
        """Finish the sample, which stays in `sample`, and start the next."""
        _take(self._sensors, self._sums, path_regressors, self.sample)
        return self.sample

    def discard(self) -> None:
        """Start the sample again."""
        self._sums[:] = 0.0
        self._sensors["count"] = 0.0
        self._sensors["total"] = 0.0
