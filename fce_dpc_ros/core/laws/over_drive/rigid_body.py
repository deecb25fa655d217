"""The term for an arm that has a description: its inverse dynamics along the path."""

import numpy as np

from ....arrays import Array
from ....compiled import Array3, IntegerVector, Vector, clamp, kernel
from ....settings.parameters import POSITION_BOUND
from ...description import Body
from ...description.body import COLUMNS, GRAVITY, MOTION, PAYLOAD
from .drives import Drives
from .terms import LARGEST_ACCELERATION, PathWindow, Torque, interpolated

# Prior deviations, of how far a typical torque of each kind displaces a joint.
GRAVITY_DEVIATION_RAD = 0.015
PAYLOAD_DEVIATION_RAD = 0.005
MOTION_DEVIATION_RAD = 0.01
SIDEWAYS_SHARE = 0.1  # of gravity's deviation; a description may not say that the arm is on a wall


class RigidBody(Torque):
    """φ are the `Body.torques` along the path. A coefficient is in effect a drive's compliance.

    Rows are remembered with the state that they are for, so each row of a path is computed once.
    """

    size = COLUMNS

    def __init__(self, drives: Drives, body: Body | None) -> None:
        """With no `body`, it only stands for the coefficients of a saved model."""
        super().__init__(drives)
        self._body = body
        per_unit = drives.radians_per_unit
        self._largest_accelerations = LARGEST_ACCELERATION / np.where(per_unit > 0, per_unit, 1.0)
        self._make_slots(0)

    def _make_slots(self, rows: int) -> None:
        """The model's sample s has the slot s modulo `rows`."""
        joints = len(self._drives.radians_per_unit)
        self._states = np.full((rows, 3, joints), np.nan)  # pose, speed and acceleration
        self._torques = np.zeros((rows, joints, COLUMNS))
        self._stale = np.zeros(rows, np.int64)

    @property
    def acts_at_rest(self) -> list[bool]:
        return [column != MOTION for column in range(COLUMNS)]

    def prior_deviations(self, bounds: Array) -> Array:
        """For a joint that slides, they are the same share of its bound as for a usual angle."""
        radians = np.empty(COLUMNS)
        radians[GRAVITY] = GRAVITY_DEVIATION_RAD * np.array([SIDEWAYS_SHARE, SIDEWAYS_SHARE, 1])
        radians[PAYLOAD] = PAYLOAD_DEVIATION_RAD
        radians[MOTION] = MOTION_DEVIATION_RAD
        per_unit = self._drives.radians_per_unit
        units = np.divide(1.0, per_unit, out=bounds / POSITION_BOUND, where=per_unit > 0)
        return np.outer(units, radians)

    def fill(self, window: PathWindow, regressors: Array, column: int) -> None:
        """After the first place beyond the known rows, the torques hold."""
        assert self._body is not None
        if len(window.places) > len(self._states):
            self._make_slots(2 * len(window.places))  # with room for a window that grows
        known = int(np.searchsorted(window.places, window.known)) + 1
        n_stale = _update_states(
            window, known, self._largest_accelerations, self._states, self._stale
        )
        for slot in self._stale[:n_stale].tolist():
            self._torques[slot] = self._body.torques(*self._states[slot])
        _copy_torques(self._torques, window.first_sample, known, regressors, column)


@kernel
def _update_states(
    window: PathWindow, known: int, largest: Vector, states: Array3, stale: IntegerVector
) -> int:
    """Put the states at the `known` first places in their slots.

    The slots that change are listed at the start of `stale`, and their number is returned.
    """
    samples_per_s = window.rate_hz / window.stride
    count = 0
    for t, place in enumerate(window.places[:known]):
        slot = (window.first_sample + t) % len(states)
        state = states[slot]
        has_changed = False
        for k in range(state.shape[1]):
            pose = window.aims[k, t]
            speed = 0.0
            acceleration = 0.0
            if window.is_smooth:
                before = interpolated(window.line, place - window.stride, k)
                after = interpolated(window.line, place + window.stride, k)
                speed = (after - before) * samples_per_s / 2
                acceleration = (after - 2 * pose + before) * samples_per_s**2
                acceleration = clamp(acceleration, -largest[k], largest[k])
            for part, value in enumerate((pose, speed, acceleration)):
                has_changed |= value != state[part, k]
                state[part, k] = value
        if has_changed:
            stale[count] = slot
            count += 1
    return count


@kernel
def _copy_torques(
    torques: Array3, first_sample: int, known: int, regressors: Array3, column: int
) -> None:
    for t in range(regressors.shape[1]):
        slot = (first_sample + min(t, known - 1)) % len(torques)
        for k in range(len(regressors)):
            for j in range(COLUMNS):
                regressors[k, t, column + j] = torques[slot, k, j]
