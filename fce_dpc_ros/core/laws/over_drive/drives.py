"""What the settings say of the drives, before any data."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, Mask, State
from ....settings.parameters import LARGEST_BOUND_IN_RADIANS, POSITION, SPEED, Settings

RANGE_SHARE_FOR_NO_BOUND = 0.01


class Drives(NamedTuple):
    """What kind of drive each joint has. It decides the model's terms and their priors.

    A drive may take neither positions nor speeds: it takes efforts, or its kind is not known.
    """

    takes_position: Mask  # It is known to settle at its command.
    takes_speed: Mask
    radians_per_unit: Array  # 0 for a joint whose position is no angle

    @classmethod
    def given(cls, settings: Settings, earlier: "Drives | None" = None) -> "Drives":
        """`earlier` are those of a model that goes on under these settings, if there is one."""
        takes_position = np.array([kind == POSITION for kind in settings.kinds])
        takes_speed = np.array([kind == SPEED for kind in settings.kinds])
        if settings.radians_per_unit:
            radians_per_unit = np.array(settings.radians_per_unit)
        elif earlier and np.array_equal(earlier.takes_position, takes_position):
            radians_per_unit = earlier.radians_per_unit  # A new bound does not change the units.
        elif settings.is_arm and max(output_bounds(settings)) < LARGEST_BOUND_IN_RADIANS:
            radians_per_unit = np.ones(settings.n_outputs)
        else:
            radians_per_unit = np.zeros(settings.n_outputs)
        return cls(takes_position, takes_speed, radians_per_unit)

    def state(self) -> State:
        return {name: each.tolist() for name, each in self._asdict().items()}

    @classmethod
    def from_state(cls, state: State) -> "Drives":
        return cls(
            takes_position=np.array(state["takes_position"], bool),
            takes_speed=np.array(state["takes_speed"], bool),
            radians_per_unit=np.array(state["radians_per_unit"], float),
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
