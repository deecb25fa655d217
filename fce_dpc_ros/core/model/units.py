"""Converts between the signals' own units and the model's: (value − centre) / scale."""

import numpy as np

from ...arrays import Array
from ...compiled import Vector, kernel
from ...settings.parameters import MAX_MAGNITUDE

LARGEST_SIGNAL = 1e9  # in the model's units; a value past this cannot be a measurement


@kernel
def _is_plausible(values: Vector, centre: Vector, scale: Vector) -> bool:
    plausible = True
    for k in range(len(values)):
        plausible &= abs(values[k] - centre[k]) < LARGEST_SIGNAL * scale[k]
        plausible &= abs(values[k]) < MAX_MAGNITUDE
    return plausible


class Units:
    """`centre` and `scale` have an entry for each channel of [y, u]."""

    def __init__(self, centre: Array, scale: Array, n_outputs: int, centre_moves: bool) -> None:
        self.centre, self.scale = np.array(centre, float), np.array(scale, float)
        self.output_centre, self.input_centre = self.centre[:n_outputs], self.centre[n_outputs:]
        self.output_scale, self.input_scale = self.scale[:n_outputs], self.scale[n_outputs:]
        self._rescales = bool(centre.any() or (scale != 1).any() or centre_moves)

    def scaled(self, output: Array) -> Array:
        return (output - self.output_centre) / self.output_scale if self._rescales else output

    def unscaled(self, output: Array) -> Array:
        return output * self.output_scale + self.output_centre if self._rescales else output

    def scaled_input(self, applied: Array) -> Array:
        return (applied - self.input_centre) / self.input_scale if self._rescales else applied

    def unscaled_input(self, scaled: Array) -> Array:
        return scaled * self.input_scale + self.input_centre if self._rescales else scaled

    def can_measure(self, output: Array) -> bool:
        return _is_plausible(output, self.output_centre, self.output_scale)

    def can_apply(self, applied: Array) -> bool:
        return _is_plausible(applied, self.input_centre, self.input_scale)

    def shift(self, change: Array) -> None:
        """The zero of each channel of [y, u] has moved by this, and the plant has not."""
        self.centre += change
        self._rescales = True
