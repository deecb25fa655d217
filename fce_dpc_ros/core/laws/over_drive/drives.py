"""What the settings say of the drives, before any data."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, Mask, State
from ....settings.parameters import POSITION, SPEED, Settings
from ...description import described


class Drives(NamedTuple):
    """What kind of drive each joint has. It decides the model's terms and their priors.

    A drive may take neither positions nor speeds: it takes efforts, or its kind is not known.
    """

    takes_position: Mask  # It is known to settle at its command.
    takes_speed: Mask
    radians_per_unit: Array  # 0 for a joint whose position is no angle
    description: str = ""  # the digest of the `Body` that gives their torques, if one does

    @classmethod
    def given(cls, settings: Settings, earlier: "Drives | None" = None) -> "Drives":
        """`earlier` are those of a model that goes on under these settings, if there is one."""
        takes_position = np.array([kind == POSITION for kind in settings.kinds])
        takes_speed = np.array([kind == SPEED for kind in settings.kinds])
        radians_per_unit = np.array(settings.angle_units)
        has_same_kinds = earlier and np.array_equal(earlier.takes_position, takes_position)
        if earlier and has_same_kinds and not settings.radians_per_unit:
            radians_per_unit = earlier.radians_per_unit  # A new bound does not change the units.
        body = described(settings, radians_per_unit).body
        return cls(takes_position, takes_speed, radians_per_unit, body.digest if body else "")

    def state(self) -> State:
        return {
            "takes_position": self.takes_position.tolist(),
            "takes_speed": self.takes_speed.tolist(),
            "radians_per_unit": self.radians_per_unit.tolist(),
            "description": self.description,
        }

    @classmethod
    def from_state(cls, state: State) -> "Drives":
        return cls(
            takes_position=np.array(state["takes_position"], bool),
            takes_speed=np.array(state["takes_speed"], bool),
            radians_per_unit=np.array(state["radians_per_unit"], float),
            description=state.get("description", ""),
        )


def output_bounds(settings: Settings) -> Array:
    """Each joint's bound, which also scales the priors and the thresholds."""
    return np.array(settings.output_bounds)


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
