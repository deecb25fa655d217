"""Where each coefficient of the ARX model sits in θ.

Each output has its own θ: the output lags 1 … ρ̂, the input lags 1 … ρ̂, and an optional constant.
Within a lag the channels are in order. A *window* is an array with one row [y, u] per sample,
oldest first.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices


@dataclass(frozen=True)
class Structure:
    """The dimensions of the model."""

    n_outputs: int
    n_inputs: int
    order: int
    constant: bool = False

    @property
    def width(self) -> int:
        """Length of a window's row."""
        return self.n_outputs + self.n_inputs

    @property
    def size(self) -> int:
        """Length of one output's θ."""
        return self.order * self.width + self.constant

    @property
    def output_block(self) -> slice:
        return slice(0, self.order * self.n_outputs)

    @property
    def input_block(self) -> slice:
        return slice(self.order * self.n_outputs, self.order * self.width)

    def per_coefficient(self, row: Array) -> Array:
        """Repeat one value per channel of [y, u] for each lag, in the order of θ."""
        p = self.n_outputs
        return np.append(np.tile(row[:p], self.order), np.tile(row[p:], self.order))

    def regressor_indices(self, count: int) -> Indices:
        """Gather `count` successive regressors from a flattened window that ends in an extra 1."""
        newest_first = self.order - 1 - np.arange(self.order)
        starts = (np.arange(count)[:, None] + newest_first)[:, :, None] * self.width
        blocks = [
            (starts + np.arange(self.n_outputs)).reshape(count, self.order * self.n_outputs),
            (starts + np.arange(self.n_outputs, self.width)).reshape(
                count, self.order * self.n_inputs
            ),
            np.full((count, int(self.constant)), -1),
        ]
        return np.hstack(blocks)

    def regression(self, window: Array) -> tuple[Array, Array]:
        """Return the regressors and the outputs they predict, for every stretch without a NaN."""
        count = max(len(window) - self.order, 0)
        regressors = np.append(window, 1.0)[self.regressor_indices(count)]
        outputs = window[self.order :, : self.n_outputs]
        whole = np.isfinite(regressors).all(axis=1) & np.isfinite(outputs).all(axis=1)
        return regressors[whole], outputs[whole]

    def step_response(self, mean: Array, length: int) -> Array:
        """Outputs 1 … `length` samples after a unit step on each input: (..., length, p, m)."""
        p, m, order, batch = self.n_outputs, self.n_inputs, self.order, mean.shape[:-2]
        drive = mean[..., self.input_block].reshape(*batch, p, order, m).cumsum(axis=-2)
        newest_first = np.zeros((*batch, length + order, p, m))
        for step, row in enumerate(range(length - 1, -1, -1)):
            past = newest_first[..., row + 1 : row + 1 + order, :, :].reshape(*batch, -1, m)
            response = mean[..., self.output_block] @ past + drive[..., min(step, order - 1), :]
            newest_first[..., row, :, :] = response.clip(-1e100, 1e100)
        return newest_first[..., :length, :, :][..., ::-1, :, :]
