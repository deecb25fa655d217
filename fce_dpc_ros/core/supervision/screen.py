"""The screening stage: from a measurement to a reading that the other stages can rely on."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...settings.parameters import Settings
from ...storage.stateful import Stateful
from ..angles import nearest
from .glitches import LONGEST_RUN, GlitchGate

SAME_JUMP = 0.1  # relative difference within which two jumps count as one
OVERFLOW_MATCH = 0.03  # relative; the count also moves a little as it overflows
SMALLEST_COUNTER = 256


class Reading(NamedTuple):
    output: Array  # unwrapped; a prediction, if the measurement is not accepted
    accepted: bool  # whether it is a new measurement, to be learnt from
    shift: Array | None = None  # the sensor's zero has moved by this, and the machine has not
    is_new: bool = True  # false while a slow sensor repeats its reading

    @property
    def is_rejected(self) -> bool:
        return self.is_new and not self.accepted


def _is_same(jumps: Array, others: Array) -> bool:
    return bool((abs(others - jumps) < SAME_JUMP * abs(jumps))[jumps != 0].all())


def is_overflow(before: float, after: float) -> bool:
    """Whether a jump is across zero by equal parts, or is a power of two."""
    size = abs(after - before)
    if abs(after + before) < OVERFLOW_MATCH * size:
        return True
    return (
        size >= SMALLEST_COUNTER * (1 - OVERFLOW_MATCH)
        and abs(math.log2(size) - round(math.log2(size))) < OVERFLOW_MATCH
    )


def overflow_advice(output: int, before: float, after: float) -> str:
    return (
        f"output {output} jumped from {before:g} to {after:g}, as a counter does when it "
        "overflows; set counter_wrap to the counter's whole range, such as 65536"
    )


class Screen(Stateful):
    """`problem` says why the sensor cannot be used as it is set up."""

    SAVED = ("glitches", "latest", "problem", "_setpoints", "_first_jump", "_last_jump")

    def __init__(self, settings: Settings) -> None:
        self.glitches, self.problem = GlitchGate(settings.n_outputs), ""
        self.latest = np.full(settings.n_outputs, np.nan)  # of those that were accepted
        self._setpoints: list[list[float]] = []
        self._first_jump, self._last_jump = np.zeros((2, settings.n_outputs))

    def unwrapped(self, settings: Settings, output: Array) -> Array:
        return nearest(output, self.latest, settings.periods) if any(settings.periods) else output

    def read(self, settings: Settings, output: Array, rows: Array | None) -> Reading:
        """`output` is finite and unwrapped. `rows` are the reference that came with it."""
        if not settings.rejects_glitches:
            self.latest = output
            return Reading(output, True)
        gate, shift = self.glitches, None
        if rows is not None:
            self._setpoints.append(rows[0].tolist())
            del self._setpoints[: -LONGEST_RUN - 2]
        if jumps := gate.impossible_jumps(output):
            jump = np.array(jumps)
            self._first_jump = self._first_jump if gate.run else jump
            if _is_same(jump, self._setpoint_jump()):
                shift = jump
            elif gate.run < LONGEST_RUN:
                return Reading(gate.set_aside(), False)
            elif _is_same(jump, self._first_jump):
                shift = jump
                self._check_for_overflow(output, jump)
            else:  # it has moved on since, so the machine really did break loose
                gate.widen(jumps)
        gate.accept(output, [] if shift is None else jumps)
        self.latest = output
        return Reading(output, True, shift)

    def _setpoint_jump(self) -> Array:
        """Homing zeroes the count and the set-point, though they may come a few samples apart."""
        return (
            np.subtract(self._setpoints[-1], self._setpoints[0])
            if self._setpoints
            else 0 * self._last_jump
        )

    def _check_for_overflow(self, output: Array, jumps: Array) -> None:
        again = abs(jumps - self._last_jump) < OVERFLOW_MATCH * abs(jumps)
        for k in np.flatnonzero(jumps).tolist():
            before, after = self.latest.item(k), output.item(k)
            if again[k] or is_overflow(before, after):
                self.problem = overflow_advice(k, before, after)
        self._last_jump = jumps
