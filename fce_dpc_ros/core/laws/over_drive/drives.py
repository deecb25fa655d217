"""What the settings say of the drives, before any data."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, Mask
from ....settings.parameters import Settings

LARGEST_ANGLE_BOUND = 1.0  # Under a larger `max_correction`, the joints do not count in radians.
RANGE_SHARE_FOR_NO_BOUND = 0.01


class Drives(NamedTuple):
    """What kind of drive each joint has. It decides the model's terms and their priors."""

    takes_speed: Mask
    has_unit_gain: Mask  # It is known to settle at its command, as a drive for positions does.
    radians_per_unit: Array  # 0 for a joint that has no terms for gravity and inertia

    @classmethod
    def given(cls, settings: Settings, has_gravity: bool | None = None) -> "Drives":
        n = settings.n_outputs
        if has_gravity is None:
            is_in_radians = max(output_bounds(settings)) < LARGEST_ANGLE_BOUND
            has_gravity = bool(n > 1 and is_in_radians and not settings.stop_at_zero)
        return cls(
            takes_speed=np.full(n, settings.stop_at_zero),
            has_unit_gain=np.full(n, settings.passes_positions or has_gravity),
            radians_per_unit=np.full(n, float(has_gravity)),
        )


def output_bounds(settings: Settings) -> Array:
    """Each joint's bound: `max_correction` in the outputs' units.

    The bound also scales the priors and the thresholds. So a share of the input's range stands in
    for a `max_correction` of zero.
    """
    given = np.array(settings.correction_bound)
    stand_in = RANGE_SHARE_FOR_NO_BOUND * np.array(settings.input_range)
    return np.where(given > 0, given, stand_in) / np.abs(settings.feedforward)


class Baseline:
    """The command that passes the reference r on:  b(r) = clip(offset + gain · r, lowest, highest).

    The offset is `input_initial`, and the gain is `baseline_feedforward`.
    """

    def __init__(self, settings: Settings) -> None:
        self.gain = np.array(settings.feedforward)
        self._offset = np.array(settings.initial)
        self._lowest = np.array(settings.input_min)
        self._highest = np.array(settings.input_max)

    def command(self, reference: Array) -> Array:
        return np.minimum(np.maximum(self.unclipped(reference), self._lowest), self._highest)

    def unclipped(self, reference: Array) -> Array:
        return self._offset + self.gain * reference

    def reference_of(self, command: Array) -> Array:
        """The inverse of `unclipped`."""
        return (command - self._offset) / self.gain

    def is_clipped(self, reference: Array) -> Mask:
        """Whether each joint's reference lies beyond what the input's range can command."""
        command = self.unclipped(reference)
        return (command < self._lowest) | (command > self._highest)
