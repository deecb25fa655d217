"""Timed plans for a `joint_trajectory_controller`. Each ends in a smooth stop along its path."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .clock import STOPPING_S, slowing
from .curve import Curve

STOP_POINTS = 8


class TimedPlan(NamedTuple):
    """Its first point is in the past. That controller would otherwise set out from the measured
    state, which undoes the correction.
    """

    times: Array
    positions: Array
    velocities: Array
    stops_from: float


class Course:
    """Commands at evenly spaced times, from the recent past on. After the last they hold."""

    def __init__(self, times: Array, positions: Array) -> None:
        self._times, self._positions = times, positions
        self._velocities = np.gradient(positions, times[1] - times[0], axis=0)

    def plan(self, stops_from: float, end: Array | None = None) -> TimedPlan:
        """Follow the course until that time, and then stop: at `end`, if that is given."""
        times, kept = self._times, int(np.searchsorted(self._times[:-1], stops_from)) + 1
        knots = np.array([self._positions, self._velocities, np.nan * self._positions])
        curve, shares = (
            Curve(times - times[kept - 1], knots),
            np.linspace(0, 1, STOP_POINTS + 1)[1:],
        )
        own, share = slowing(STOPPING_S * shares), shares[:, None]
        positions, velocities = curve.at(own), curve.at(own, 1) * (1 - share)
        if end is not None:
            way = end - positions[-1]
            positions = positions + way * share**2 * (3 - 2 * share)
            velocities = velocities + way * 6 * share * (1 - share) / STOPPING_S
        return TimedPlan(
            np.append(times[:kept], times[kept - 1] + STOPPING_S * shares),
            np.vstack([self._positions[:kept], positions]),
            np.vstack([self._velocities[:kept], velocities]) + 0.0,
            float(times[kept - 1]),
        )
