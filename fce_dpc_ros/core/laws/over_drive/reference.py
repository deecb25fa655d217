"""Turns a preview, or a stream of set-points, into the reference over the whole horizon."""

import numpy as np

from ....arrays import Array
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from ...reference.stream_filter import StreamFilter
from .drives import output_bounds

FORECAST_REACH = 4.0  # bounds; the furthest from the set-point that commands are made in advance


class Reference(Stateful):
    """A *preview* gives the future, and its last row holds. A *stream* gives only the present, so
    the motion behind it is estimated from its own past.

    Attributes:
        stream: that estimate, while `is_filtered`.
    """

    SAVED = ("stream", "is_preview", "_next_row")

    def __init__(self, settings: Settings) -> None:
        self.stream = StreamFilter(output_bounds(settings), settings.period)
        self.is_preview = False
        self._next_row = np.zeros(settings.n_outputs)  # of the latest preview
        self.use(settings)

    def use(self, settings: Settings) -> None:
        self._settings = settings
        self._bounds = output_bounds(settings)
        self.stream.use(self._bounds)

    def restart(self) -> None:
        self.stream.restart()
        self.is_preview = False

    @property
    def is_filtered(self) -> bool:
        return self._settings.predict_reference and not self.is_preview

    def take(self, rows: Array, given: int, late_s: float) -> Array:
        """Take one measurement's rows, of which the caller has `given` so many.

        Returns where the reference is now. A preview that runs down to its last row is no stream.
        `late_s` is that of the `Target`.
        """
        self.is_preview = given > 1 or (self.is_preview and (rows[0] == self._next_row).all())
        if self.is_preview:
            self._next_row = rows[min(given, 2) - 1].copy()
        if not self.is_filtered:
            self.stream.restart()
            return rows[0]
        self.stream.take(rows[0], late_s)
        return rows[0] + self.stream.offset

    def ahead(self, rows: Array, length: int) -> Array:
        """At least `length` rows from the present one. Those of a stream start at its set-point."""
        if not self.is_filtered:
            return rows if len(rows) >= length else rows.take(np.arange(length), 0, mode="clip")
        changes = self.stream.changes(length)
        if self._settings.command_lead:
            reach = FORECAST_REACH * self._bounds
            changes = changes.clip(-reach, reach)
        return rows[0] + changes

    def smooth_path(self, ahead: Array, past: int) -> Array:
        """A stream's rows `ahead`, after so many that lead up to them at the estimated speed."""
        seconds_ago = np.arange(past, 0, -1)[:, None] * self._settings.period
        return np.concatenate([ahead[0] - seconds_ago * self.stream.speed, ahead])
