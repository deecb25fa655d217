"""The part that a law adds to a baseline. Every value of it passes through here."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...compiled import Matrix, Vector, kernel
from ...settings.parameters import Settings
from ...storage.stateful import Stateful

USAGE_SAMPLES = 300  # over which the use of the bound is averaged
AT_BOUND = 0.98  # of `max_correction`
# The bound limits the tracking if it is reached this often, for most of the time or of the error.
LIMITING_TIME, LIMITING_SHARE = 0.1, 0.5


@kernel
def _move(value: Vector, wanted: Vector, max_move: Vector, bound: Vector) -> Vector:
    moved = value.copy()
    for k in range(len(value)):
        if not np.isnan(wanted[k]):
            moved[k] = min(max(wanted[k], value[k] - max_move[k]), value[k] + max_move[k])
        moved[k] = min(max(moved[k], -bound[k]), bound[k])
    return moved


@kernel
def _record(usage: Matrix, value: Vector, bound: Vector, error: Vector) -> None:
    for k in range(len(value)):
        at_bound, square = 1.0 * (abs(value[k]) >= AT_BOUND * bound[k]), error[k] * error[k]
        for row, sample in enumerate((at_bound, square, at_bound * square)):
            usage[row, k] += (sample - usage[row, k]) / USAGE_SAMPLES


class Correction(Stateful):
    """`value` never passes `max_correction`, and moves by at most `max_move` a sample."""

    SAVED = ("value", "_usage")

    def __init__(self, settings: Settings, max_move: Array) -> None:
        self.value = np.zeros(settings.n_inputs)
        # Running means of: being at the bound, the squared error, and their product.
        self._usage = np.zeros((3, settings.n_inputs))
        self.use(settings, max_move)

    def use(self, settings: Settings, max_move: Array) -> None:
        self.bound, self.max_move = np.array(settings.correction_bound), max_move

    def move_towards(self, wanted: Array, error: Array) -> Array:
        """Call once a sample. `error` is the reference less the output."""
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
        time, error, error_at_bound = self._usage
        limiting = np.flatnonzero(
            (time > LIMITING_TIME)
            & (np.maximum(time * error, error_at_bound) > LIMITING_SHARE * error)
        )
        return {
            "correction": self.value.tolist(),
            "correction_at_bound": time.round(3).tolist(),
            "limiting": int(limiting[0]) if len(limiting) else None,
        }
