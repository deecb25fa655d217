"""The latest samples, from which the regressor is made."""

import numpy as np

from ...arrays import Array
from .arx import Structure


class History:
    """A window in the model's units. It starts at rest, with every value zero.

    `real` counts the latest rows that were truly measured. Guessed rows serve control, but
    nothing is learnt from a regressor that holds one.
    """

    def __init__(self, structure: Structure) -> None:
        self._order, p = structure.order, structure.n_outputs
        lagged = structure.order * structure.width
        self.flat = np.zeros(lagged + structure.known * p + 1)
        self.flat[-1] = 1.0
        self.window = self.flat[:lagged].reshape(structure.order, structure.width)
        self.known = self.flat[lagged:-1]  # the friction terms of the sample to come
        self.outputs, self.inputs = self.window[:, :p], self.window[:, p:]
        self.last_output, self.last_input = self.outputs[-1], self.inputs[-1]
        self._older, self._newer = self.window[:-1].ravel(), self.window[1:].ravel()
        self._indices = structure.regressor_indices(1)[..., 0, :]
        self.real = structure.order
        self.guessed = 0  # rows since the last measured one
        self.cleared = False

    @property
    def whole(self) -> bool:
        return self.real >= self._order

    def with_structure(self, structure: Structure) -> "History":
        history = History(structure)
        history.window[:] = self.window
        history.real, history.guessed, history.cleared = self.real, self.guessed, self.cleared
        return history

    def regressor(self) -> Array:
        return self.flat[self._indices]

    def push(self, output: Array) -> None:
        """Add a measured row, whose input repeats the last until it is set."""
        self._shift(output)
        self.real += 1
        self.guessed = 0

    def push_guess(self, output: Array) -> None:
        self._shift(output)
        self.real = 0
        self.guessed += 1

    def mend(self, surprise: Array) -> None:
        """Spread the first error after a gap over the guessed rows, so that it is not a jump."""
        rows = min(self.guessed, self._order)
        share = 1 - np.arange(rows, 0, -1) / (self.guessed + 1)
        self.outputs[-rows:] += share[:, None] * surprise

    def clear(self) -> None:
        self.real, self.guessed, self.cleared = 0, 0, True

    def refill(self, output: Array) -> None:
        """After `clear`, take the plant to have been at rest where it is now."""
        self.outputs[:] = output
        self.inputs[:] = self.last_input
        self.cleared = False

    def _shift(self, output: Array) -> None:
        self._older[...] = self._newer
        self.last_output[...] = output
