"""Where each coefficient of the ARX model sits in θ.

Each output has its own θ: the output lags 1 … ρ̂, the input lags 1 … ρ̂, any friction terms, and an
optional constant. Within a lag the channels are in order. A *window* is an array with one row
[y, u] per sample, oldest first.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, Indices


@dataclass(frozen=True)
class Structure:
    """The dimensions of the model.

    Each output brings `known` signals, whose values are known ahead. If `separate`, output k
    depends only on its own past, its own friction terms and input k: there is a model per channel.
    """

    n_outputs: int
    n_inputs: int
    order: int
    constant: bool = False
    known: int = 0
    separate: bool = False

    @cached_property
    def models(self) -> int:
        return self.n_outputs if self.separate else 1

    @cached_property
    def own(self) -> tuple[int, int]:
        """The outputs and inputs of one model."""
        return self.n_outputs // self.models, self.n_inputs // self.models

    @cached_property
    def width(self) -> int:
        """Length of a row [y, u]."""
        return self.n_outputs + self.n_inputs

    @cached_property
    def size(self) -> int:
        """Length of one output's θ."""
        return self.known_block.stop + self.constant

    @property
    def output_block(self) -> slice:
        return slice(0, self.order * self.own[0])

    @property
    def input_block(self) -> slice:
        return slice(self.output_block.stop, self.order * sum(self.own))

    @property
    def known_block(self) -> slice:
        return slice(self.input_block.stop, self.input_block.stop + self.known * self.own[0])

    def per_coefficient(self, row: Array) -> Array:
        """Repeat one value per channel of [y, u] for each lag, in the order of θ."""
        lags = self.regressor_indices(1)[..., 0, : self.input_block.stop]
        return row[lags % self.width]

    def per_regressor(self, row: Array) -> Array:
        """Like `per_coefficient`, followed by a zero for each known signal."""
        return np.append(row, 0.0)[self._channels]

    @cached_property
    def _channels(self) -> Indices:
        lags = self.per_coefficient(np.arange(self.width, dtype=float)).astype(int)
        signals = np.full((*lags.shape[:-1], self.known * self.own[0]), -1)
        return np.concatenate([lags, signals], axis=-1)

    def regressor_indices(self, count: int) -> Indices:
        """Gather `count` successive regressors, (count, size), or (outputs, count, size) if
        separate. The source is flat: the rows [y, u], then `count` rows of friction terms, then 1.
        """
        (p, m), signals = self.own, self.known * self.own[0]
        model, sample = (axis[..., None] for axis in np.indices((self.models, count)))
        starts = (sample + self.order - 1 - np.arange(self.order)) * self.width
        blocks = [
            starts.repeat(p, axis=2) + model * p + np.tile(np.arange(p), self.order),
            starts.repeat(m, axis=2)
            + model * m
            + np.tile(np.arange(m), self.order)
            + self.n_outputs,
            ((sample - count) * self.models + model) * signals + np.arange(signals) - 1,
            np.full((self.models, count, int(self.constant)), -1),
        ]
        indices = np.concatenate(blocks, axis=2)
        return indices if self.separate else indices[0]

    def regression(self, window: Array) -> tuple[Array, Array]:
        """Return the regressors and the outputs they predict, for every stretch without a NaN.

        The friction terms are left at zero.
        """
        count, signals = max(len(window) - self.order, 0), self.known * self.n_outputs
        flat = np.concatenate([window.ravel(), np.zeros(count * signals), [1.0]])
        regressors = flat[self.regressor_indices(count)]
        outputs = window[self.order :, : self.n_outputs]
        whole = np.isfinite(regressors).all(axis=-1).reshape(self.models, count).all(axis=0)
        whole &= np.isfinite(outputs).all(axis=1)
        return regressors[..., whole, :], outputs[whole]

    def by_time(self, stacked: Array, steps: int) -> Array:
        """A row per step, from values along a horizon that are stacked model by model."""
        return stacked.reshape(-1, steps).T.copy() if self.separate else stacked.reshape(steps, -1)

    def stacked(self, rows: Array) -> Array:
        """The inverse of `by_time`, as a flat vector."""
        return (rows.T if self.separate else rows).ravel()

    def step_response(self, mean: Array, length: int) -> Array:
        """Outputs 1 … `length` samples after a unit step on each input: (..., length, p, m)."""
        if self.separate:
            own = Structure(1, 1, self.order).step_response(mean[..., None, :], length)
            return own[..., 0].swapaxes(-3, -2) * np.eye(self.models)
        p, m, order, batch = self.n_outputs, self.n_inputs, self.order, mean.shape[:-2]
        drive = mean[..., self.input_block].reshape(*batch, p, order, m).cumsum(axis=-2)
        newest_first = np.zeros((*batch, length + order, p, m))
        for step, row in enumerate(range(length - 1, -1, -1)):
            past = newest_first[..., row + 1 : row + 1 + order, :, :].reshape(*batch, -1, m)
            response = mean[..., self.output_block] @ past + drive[..., min(step, order - 1), :]
            newest_first[..., row, :, :] = response.clip(-1e100, 1e100)
        return newest_first[..., :length, :, :][..., ::-1, :, :]
