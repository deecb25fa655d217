"""The figures of one move.

Without its correction c, the machine would have been at

    pose − G c

with G the drives' learnt response. Every disturbance that the move met is thus kept.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..model import Model
from ..model.responses import own_step_responses
from .gauge import Gauge, distances_between
from .moves import CORRECTION, PATH, POSE, Move

ROWS_AT_ONCE = 16
# A pose is compared with the path from this long before it, until this long after.
BEHIND_S = 1.0
AHEAD_S = 0.3
RESPONSE_S = 0.7
ENCODER_STEPS = 2  # A joint has settled within this many, if they are more than `Gauge.settled`.


class Figures(NamedTuple):
    """Distances are in `unit`. NaN is unknown."""

    distance: float  # the largest from the path
    distance_alone: float  # the same without the correction: an estimate, if `is_corrected`
    final_error: float
    settling_s: float  # from the path's end; infinite if it had not settled after `watched_s`
    contact_s: float
    at_bound_s: float
    watched_s: float
    is_corrected: bool
    unit: str

    def in_words(self) -> str:
        parts = [f"it kept within {self.distance:.3g} {self.unit} of its path"]
        if not self.is_corrected:
            parts[0] += ", uncorrected"
        elif not math.isnan(self.distance_alone):
            parts[0] += f" (about {self.distance_alone:.2g} without the correction)"
        if math.isnan(self.final_error):
            parts.append("it was still under way")
        else:
            parts.append(f"final error {self.final_error:.2g} {self.unit}")
        if math.isinf(self.settling_s):
            parts.append(f"not settled after {self.watched_s:.2f} s")
        elif not math.isnan(self.settling_s):
            parts.append(f"settled in {self.settling_s:.2f} s")
        if self.contact_s:
            parts.append(f"in contact for {self.contact_s:.2f} s")
        if self.at_bound_s:
            parts.append(f"at max_correction for {self.at_bound_s:.2f} s")
        return "; ".join(parts)


def pulse_responses(model: Model, gains: Array, rate_hz: float) -> Array:
    """G, shape (measurements, joints). Row i is the answer, i later, to a unit pulse in c."""
    steps = own_step_responses(model, math.ceil(RESPONSE_S * rate_hz)) * gains
    return np.diff(steps, axis=0, prepend=np.zeros((2, len(gains))))


class Scoring:
    """Works in short pieces, so that a control loop can spread them between its samples."""

    def __init__(self, move: Move, gauge: Gauge, pulses: Array | None, rate_hz: float) -> None:
        """`pulses` are the `pulse_responses`, or None if there is no model of the drives."""
        self._move = move
        self._gauge = gauge
        self._pulses = pulses
        self._rate_hz = rate_hz
        tools, _, coordinates = gauge.points(move.signal(PATH)[:1]).shape
        self._path = np.empty((tools, len(move.times), coordinates))  # as the gauge's points
        self._converted = 0  # rows of that path
        self._measured = 0  # poses
        self._distance = 0.0
        self._alone = 0.0

    def advance(self) -> Figures | None:
        """Do one piece. Returns the figures once there is none left."""
        count = len(self._move.times)
        if self._converted < count:
            rows = slice(self._converted, self._converted + ROWS_AT_ONCE)
            self._path[:, rows] = self._gauge.points(self._move.signal(PATH)[rows])
            self._converted += ROWS_AT_ONCE
        elif self._measured < count:
            self._measure(slice(self._measured, self._measured + ROWS_AT_ONCE))
            self._measured += ROWS_AT_ONCE
        else:
            return self._figures()
        return None

    def _measure(self, rows: slice) -> None:
        move = self._move
        times = move.times[rows]
        poses = move.signal(POSE)[rows]
        start, end = np.searchsorted(move.times, [times[0] - BEHIND_S, times[-1] + AHEAD_S])
        nearby = self._path[:, start : end + 1]
        distance = self._furthest(poses, nearby)
        alone = distance
        if move.is_corrected and self._pulses is not None:
            uncorrected = poses - _effects(move, times, self._pulses, self._rate_hz)
            alone = self._furthest(uncorrected, nearby)
        self._distance = max(self._distance, distance)
        self._alone = max(self._alone, alone)

    def _furthest(self, poses: Array, path: Array) -> float:
        return float(distances_between(path, self._gauge.points(poses)).max())

    def _figures(self) -> Figures:
        move = self._move
        final_error = math.nan
        settling_s = math.nan
        if move.has_arrived:
            gaps = self._gauge.points(move.signal(POSE)[-1:]) - self._path[:, -1:]
            final_error = float(np.linalg.norm(gaps, axis=2).max())
            settling_s = _settling_time(move, self._gauge.settled)
        is_unknown = move.is_corrected and self._pulses is None
        return Figures(
            distance=self._distance,
            distance_alone=math.nan if is_unknown else self._alone,
            final_error=final_error,
            settling_s=settling_s,
            contact_s=move.contact_s,
            at_bound_s=move.at_bound_s,
            watched_s=move.rest_s,
            is_corrected=move.is_corrected,
            unit=self._gauge.unit,
        )


def _effects(move: Move, times: Array, pulses: Array, rate_hz: float) -> Array:
    """G c at these times. Before the move, c was as it is in its first row."""
    earlier = times[:, None] - (np.arange(len(pulses)) - 0.5) / rate_hz
    rows = (np.searchsorted(move.times, earlier) - 1).clip(0)
    return np.asarray(np.einsum("tik,ik->tk", move.signal(CORRECTION)[rows], pulses))


def _settling_time(move: Move, within: Array) -> float:
    """An encoder's step is taken to be the least change of its reading."""
    steps = abs(np.diff(move.signal(POSE), axis=0))
    least_steps = np.where(steps > 0, steps, np.inf).min(axis=0)
    within = np.maximum(within, ENCODER_STEPS * np.where(least_steps < np.inf, least_steps, 0.0))
    errors = abs(move.signal(POSE) - move.signal(PATH))[move.arrival :]
    outside = np.flatnonzero((errors > within).any(axis=1))
    if not len(outside):
        return 0.0
    if outside[-1] == len(errors) - 1:
        return math.inf
    return float(move.times[move.arrival + outside[-1] + 1] - move.times[move.arrival])
