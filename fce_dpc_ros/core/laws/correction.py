"""The part that a law adds to a baseline. Every value of it passes through here."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...compiled import Vector, clamp, kernel
from ...records import Record, Table, table
from ...settings.parameters import Settings
from ...storage.stateful import Stateful

USAGE_SAMPLES = 300  # over which the use of the bound is averaged
AT_BOUND = 0.98  # of `max_correction`
# The bound limits the tracking if it is reached for the first share of the time, and also accounts
# for the second share of either the time or the squared error.
LIMITING_TIME = 0.1
LIMITING_SHARE = 0.5


class Usage(Record):
    """Running means for one input."""

    at_bound: float  # the share of the time in which the correction is at its bound
    squared_error: float
    squared_error_at_bound: float  # counting zero for the rest of the time


@kernel
def _move(value: Vector, wanted: Vector, max_move: Vector, bound: Vector) -> Vector:
    moved = value.copy()
    for k in range(len(value)):
        if not np.isnan(wanted[k]):
            moved[k] = clamp(wanted[k], value[k] - max_move[k], value[k] + max_move[k])
        moved[k] = clamp(moved[k], -bound[k], bound[k])
    return moved


@kernel
def _record(usages: Table[Usage], value: Vector, bound: Vector, error: Vector) -> None:
    for k in range(len(value)):
        usage = usages[k]
        at_bound = 1.0 if abs(value[k]) >= AT_BOUND * bound[k] else 0.0
        square = error[k] * error[k]
        usage.at_bound += (at_bound - usage.at_bound) / USAGE_SAMPLES
        usage.squared_error += (square - usage.squared_error) / USAGE_SAMPLES
        usage.squared_error_at_bound += (
            at_bound * square - usage.squared_error_at_bound
        ) / USAGE_SAMPLES


class Correction(Stateful):
    """`value` never passes `max_correction`, and moves by at most `max_move` a sample."""

    SAVED = ("value", "_usage")

    def __init__(self, settings: Settings, max_move: Array) -> None:
        self.value = np.zeros(settings.n_inputs)
        self._usage = table(Usage, settings.n_inputs)
        self.use(settings, max_move)

    def use(self, settings: Settings, max_move: Array) -> None:
        self.bound = np.array(settings.correction_bound)
        self.max_move = max_move

    def move_towards(self, wanted: Array, error: Array) -> Array:
        """Call once a sample. `error` is the reference less the output. NaN leaves it as it is."""
        self.value = _move(self.value, wanted, self.max_move, self.bound)
        _record(self._usage, self.value, self.bound, error)
        return self.value

    def start_at(self, value: Array) -> Array:
        """Take over from another command, as far as the bound allows."""
        self.value = value.clip(-self.bound, self.bound)
        return self.value

    def drop(self) -> None:
        """Somebody else gives the command, so there is nothing of ours to fade."""
        self.value = np.zeros(len(self.value))

    def report(self) -> dict[str, Any]:
        time = self._usage["at_bound"]
        error = self._usage["squared_error"]
        error_at_bound = np.maximum(time * error, self._usage["squared_error_at_bound"])
        is_limiting = (time > LIMITING_TIME) & (error_at_bound > LIMITING_SHARE * error)
        limiting = np.flatnonzero(is_limiting)
        return {
            "correction": self.value.tolist(),
            "correction_at_bound": time.round(3).tolist(),
            "limiting": int(limiting[0]) if len(limiting) else None,
        }
