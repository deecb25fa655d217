"""Turns a path and a correction into commands that keep every limit.

Three passes of `core.limits.follow` do that:

1. The baseline is held to the envelope. The clock and the blends have seen to that already, so
   this removes only their rounding, and slows a set-point that jumps.
2. The correction is added, within the limits as they are set.
3. The sum is held to the envelope. That matters where the limits as set cannot all be met: beside
   a trajectory that passes them, or just after they were tightened.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..core.limits import Envelope, follow
from ..settings.parameters import Settings
from .curve import Peaks
from .limits import RESERVE, MotionLimits

# With no `max_velocity`, a command may still be only so much quicker than its path, plus the speed
# that takes the correction from zero to its bound in this time.
SPEED_MARGIN = 1.1
CORRECTION_CROSSING_S = 0.05
ROUNDING = 1e-9


class Shaped(NamedTuple):
    """Consecutive samples of the baseline and of the command, and an envelope that they keep."""

    baseline: Array
    commands: Array
    envelope: Envelope


class Shaper:
    """For a drive that takes positions, where baseline = input_initial + feedforward × path.

    Args:
        period: between two commands, in seconds.
    """

    def __init__(self, settings: Settings, period: float) -> None:
        self.settings = settings
        self.period = period
        self.given = Envelope.given(settings, period)
        self._gain = np.array(settings.feedforward)
        self._offset = np.array(settings.initial)
        self._scale = abs(self._gain)
        self._hard_move = np.array(settings.input_max_move)
        self._unlimited = np.full(settings.n_inputs, np.inf)
        self._motion_limits = MotionLimits(
            velocity=settings.max_velocity / self._scale,
            acceleration=settings.max_acceleration / self._scale,
            hard_velocity=self._hard_move / (period * self._scale),
            period=period,
        )
        self._latest: tuple[Peaks, Envelope] | None = None

    def baseline(self, poses: Array) -> Array:
        return self._offset + self._gain * poses

    def pose(self, baseline: Array) -> Array:
        return (baseline - self._offset) / self._gain

    def motion_limits(self, past: Shaped, lead: float) -> MotionLimits:
        """For a change of the timeline that starts after the two samples of `past`."""
        corrections = past.commands - past.baseline
        speed = abs(corrections[1] - corrections[0]) / (self.period * self._scale)
        return self._motion_limits._replace(lead=lead, correction_speed=speed)

    @property
    def setpoint_envelope(self) -> Envelope:
        """Set-points come one at a time and may jump, so only `input_max_move` slows them."""
        return self.given._replace(move=self._hard_move, move_change=self._unlimited)

    def envelope(self, peaks: Peaks, asked: Peaks) -> Envelope:
        """For a path with these peaks, of which the user's own trajectory has `asked`.

        That trajectory may pass `max_velocity` and `max_acceleration`, as it would without us.
        """
        if self._latest and self._latest[0] is asked:
            return self._latest[1]
        settings, given = self.settings, self.given
        asked_speed = asked.speed * self._scale
        path_speed = np.maximum(asked_speed, peaks.speed * self._scale)
        usual_speed = SPEED_MARGIN * path_speed + given.correction / CORRECTION_CROSSING_S
        is_given = np.isfinite(settings.max_velocity)
        speed = np.where(is_given, np.maximum(settings.max_velocity, asked_speed), usual_speed)
        acceleration = np.maximum(settings.max_acceleration, asked.acceleration * self._scale)
        envelope = given._replace(
            move=np.minimum(speed * self.period, self._hard_move),
            move_change=acceleration * self.period**2,
        )
        self._latest = asked, envelope
        return envelope

    def shape(self, past: Shaped, path: Array, corrections: Array, envelope: Envelope) -> Shaped:
        """Carry on from the two samples of `past`. All the rows here start with those two.

        Args:
            path: the baseline that is wanted, shape (2 + k, m).
            corrections: what is to be added to it, with the same shape.
            envelope: what the commands should keep to. A moving machine cannot meet tighter limits
                at once, so the envelope of `past` stays in force until they are met.
        """
        in_force = past.envelope
        if envelope is not in_force:
            in_force = in_force.loosest(envelope)
            if _can_keep_speed(envelope, past, path):
                in_force = in_force._replace(move=envelope.move)
        unbounded = in_force._replace(correction=self._unlimited)
        baseline = follow(path, past.baseline, np.zeros(path.shape), unbounded)

        given = self.given
        if envelope is not in_force:
            given = given.including(baseline)
        commands = follow(baseline + corrections, past.commands, baseline, given, RESERVE)
        commands = follow(commands, past.commands, baseline, in_force, RESERVE)

        if envelope is not in_force:
            if not _is_within(baseline, envelope.lowest, envelope.highest):
                envelope = envelope.including(baseline)
            if _keeps(envelope, baseline, baseline) and _keeps(envelope, commands, baseline):
                in_force = envelope
        return Shaped(baseline, commands, in_force)


def _is_within(values: Array, lowest: Array, highest: Array) -> bool:
    return bool(((values >= lowest - ROUNDING) & (values <= highest + ROUNDING)).all())


def _can_keep_speed(envelope: Envelope, past: Shaped, path: Array) -> bool:
    """Whether the envelope's speed limit can come into force at once.

    The machine must be within it already, and holding to it must lose at most half a sample's
    travel. A path passes its speed by that little where a blend meets a corner.
    """
    moves = np.array([past.baseline[1] - past.baseline[0], past.commands[1] - past.commands[0]])
    excess = np.maximum(abs(path[1:] - path[:-1]) - envelope.move, 0.0).sum(axis=0)
    is_within = _is_within(moves, -envelope.move, envelope.move)
    return is_within and bool((excess <= envelope.move / 2).all())


def _keeps(envelope: Envelope, rows: Array, baseline: Array) -> bool:
    moves = rows[1:] - rows[:-1]
    return (
        _is_within(rows, envelope.lowest, envelope.highest)
        and _is_within(moves, -envelope.move, envelope.move)
        and _is_within(moves[1:] - moves[:-1], -envelope.move_change, envelope.move_change)
        and _is_within(rows - baseline, -envelope.correction, envelope.correction)
    )
